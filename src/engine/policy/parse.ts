import type * as z from 'zod/mini';
import { contradictions } from './contradictions.ts';
import { extend } from './extend.ts';
import { type CharacterPlacer, characterPlacerFor, parseJsonc } from './jsonc.ts';
import { displacedRoutes } from './message-problems.ts';
import { presets } from './presets/index.ts';
import { type PolicyDocument, policyInputSchema, policySchema } from './schema/policy.ts';
import { formatProblems, type Problem, problemsOf, suggest } from './schema/problems.ts';

const PRESET_NAME = /^\s*[\w-]+\s*$/;

/** A policy that cannot be used. The message has one line per problem. */
export class PolicyError extends Error {
  override readonly name = 'PolicyError';
  readonly problems: readonly Problem[];

  constructor(problems: readonly Problem[]) {
    super(formatProblems(problems));
    this.problems = problems;
  }
}

/** Checks a preset's name, JSON text or an object, and applies `extends`. Throws `PolicyError`. */
export function parsePolicy(source: unknown): PolicyDocument {
  const { extends: base, ...own } = check(
    policyInputSchema,
    typeof source === 'string' ? fromText(source) : source,
    typeof source === 'string' ? source : undefined,
  );
  const inherited = base === undefined ? undefined : preset(base, ['extends']);
  const policy = check(policySchema, inherited ? extend(inherited, own) : own);
  const problems = [...(inherited ? displacedRoutes(inherited, own.routes) : []), ...contradictions(policy)];
  if (problems.length > 0) throw new PolicyError(problems);
  return policy;
}

/** A policy's own fields, unchecked. A preset's name stands for a policy that extends it and adds nothing. */
export function writtenPolicy(source: unknown): unknown {
  if (typeof source !== 'string') return source;
  return PRESET_NAME.test(source) ? { extends: source.trim() } : fromText(source);
}

/** A sound policy as JSON text. If it is that already, it keeps its comments. */
export function policyText(source: unknown): string {
  if (typeof source === 'string' && !PRESET_NAME.test(source)) return source;
  return `${JSON.stringify(writtenPolicy(source), null, 2)}\n`;
}

function fromText(text: string): unknown {
  if (PRESET_NAME.test(text)) return preset(text.trim(), []);
  const parsed = parseJsonc(text);
  if ('fault' in parsed) throw new PolicyError([{ path: [], message: parsed.fault }]);
  return parsed.value;
}

function preset(name: string, path: string[]): PolicyDocument {
  if (Object.hasOwn(presets, name)) return presets[name as keyof typeof presets];
  const message = `there is no preset "${name.slice(0, 64)}"; ${suggest(name, Object.keys(presets))}`;
  throw new PolicyError([{ path, message }]);
}

function check<Schema extends z.ZodMiniType>(schema: Schema, value: unknown, text?: string): z.infer<Schema> {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const placeOf = text === undefined ? undefined : characterPlacerFor(text);
  throw new PolicyError(problemsOf(result.error.issues).map((problem) => withPlace(problem, placeOf)));
}

/** In a policy's text, an expression's fault gets that text's line and column in place of the expression's. */
function withPlace(problem: Problem, placeOf: CharacterPlacer | undefined): Problem {
  const { path, message, offset } = problem;
  const place = offset === undefined ? undefined : placeOf?.(path, offset);
  return place === undefined
    ? { path, message }
    : { ...problem, message: message.replace(/\([^(]*\)$/, `(${place})`) };
}
