import { Expression, tryCompile } from '../expressions/expression.ts';
import { placeIn } from '../expressions/place.ts';
import type { Problem } from './schema/problems.ts';

/** The fields that hold expressions, at any depth. */
const HOLDERS = 'when cost spends batch by login idempotent key_from jwt signed_keys dialect'.split(' ');
/** Between them, these have every variable. */
const CONTEXTS = ['response', 'dialect', 'key'] as const;
/** It takes a method, as every loop and search is, or a list's `text`. */
const MAY_RESCAN = /\.\s*\w+\s*\(|\btext\b/;

/** Expressions whose work can grow faster than the request, so that a large one is refused. */
export function* growthWarnings(value: unknown, path: Problem['path'] = []): Generator<Problem> {
  if (typeof value === 'object' && value !== null) {
    for (const [name, field] of Array.isArray(value) ? value.entries() : Object.entries(value))
      yield* growthWarnings(field, [...path, name]);
  }
  if (typeof value !== 'string' || !MAY_RESCAN.test(value)) return;
  const rescan = path.some((name) => HOLDERS.includes(name as string)) && expressionIn(value)?.findRescan();
  if (!rescan) return;
  const outcome =
    path.includes('final') || path[0] === 'dialect'
      ? 'so it is not worked out where that would take too long'
      : 'so a request that is too large for it gets 400 INVALID_BODY';
  yield {
    path,
    message: `${rescan.message}, ${outcome} (${placeIn(value, rescan.offset)} of the expression)`,
  };
}

function expressionIn(source: string): Expression | undefined {
  for (const context of CONTEXTS) {
    const outcome = tryCompile(source, context, 'anything');
    if (outcome instanceof Expression) return outcome;
  }
  return undefined;
}
