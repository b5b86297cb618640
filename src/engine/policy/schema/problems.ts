import { distance } from 'fastest-levenshtein';
import * as z from 'zod/mini';
import { toDotPath } from 'zod/v4/core';
import english from 'zod/v4/locales/en.js';

/** One thing wrong with a document: where, and how to mend it. */
export interface Problem {
  readonly path: readonly PropertyKey[];
  readonly message: string;
  /** How far into the expression at that place. */
  readonly offset?: number;
}

const MAX_REPORTED = 20;

// zod/mini has no messages until it is given a language. One that the app has chosen stands, as with zod itself.
// This is beside `problemsOf`, which reads them, since a bundler drops a module whose exports are not used.
if (!z.config().localeError) z.config(english());

/** A place as people write it: `routes[2].limits[0].requests`. */
export function formatPath(path: readonly PropertyKey[]): string {
  return toDotPath(path.map((key) => (typeof key === 'string' ? key.slice(0, 64) : key)));
}

export function formatProblems(problems: readonly Problem[]): string {
  const lines = problems
    .slice(0, MAX_REPORTED)
    .map(({ path, message }) => (path.length === 0 ? message : `${formatPath(path)}: ${message}`));
  if (problems.length > MAX_REPORTED) lines.push(`and ${problems.length - MAX_REPORTED} more`);
  return lines.join('\n');
}

/** Points at the one of `known` that `given` is probably a slip for, or else lists them. */
export function suggest(given: string, known: readonly string[]): string {
  const gap = (name: string): number => distance(given.slice(0, 64).toLowerCase(), name.toLowerCase());
  const nearest = known.toSorted((a, b) => gap(a) - gap(b))[0];
  if (nearest !== undefined && gap(nearest) <= Math.max(2, nearest.length / 3))
    return `did you mean "${nearest}"?`;
  return `use one of ${known.join(', ')}`;
}

/** An object that refuses unknown fields, and lets `problemsOf` suggest the one that was meant. */
export function exactly<Shape extends z.core.$ZodShape>(
  shape: Shape,
): z.ZodMiniObject<Shape, z.core.$strict> {
  const fields = Object.keys(shape).join(' ');
  return z.strictObject(shape, {
    error: (issue) => (issue.code === 'unrecognized_keys' ? fields : undefined),
  });
}

/** Restates a schema's complaints as problems, with a suggestion for each unknown field. */
export function problemsOf(issues: readonly z.core.$ZodIssue[], base: PropertyKey[] = []): Problem[] {
  return issues.flatMap((issue): Problem[] => {
    const path = [...base, ...issue.path];
    switch (issue.code) {
      case 'unrecognized_keys':
        return issue.keys.map((key) => ({
          path: [...path, key],
          message: `unknown field; ${issue.message ? suggest(key, issue.message.split(' ')) : 'remove it, since none is taken here'}`,
        }));
      case 'invalid_key':
        return problemsOf(issue.issues, path);
      case 'invalid_union': {
        const meant = issue.errors.filter((branch) => !branch.some(isWrongKind));
        return meant.length === 1 ? problemsOf(meant.flat(), path) : [{ path, message: issue.message }];
      }
      case 'custom':
        return [{ path, message: issue.message, ...issue.params }];
      default:
        return [{ path, message: describe(issue) }];
    }
  });
}

function isWrongKind(issue: z.core.$ZodIssue): boolean {
  return issue.path.length === 0 && (issue.code === 'invalid_type' || issue.code === 'invalid_value');
}

function describe(issue: z.core.$ZodIssue): string {
  if (issue.code === 'invalid_value') return `use one of ${issue.values.join(', ')}`;
  if (issue.code !== 'invalid_type') return issue.message;
  const kinds: Record<string, string> = {
    int: 'a whole number',
    record: 'an object',
    object: 'an object',
    array: 'a list',
  };
  const wanted = kinds[issue.expected] ?? `a ${issue.expected}`;
  return issue.message.endsWith('undefined') ? `missing; add ${wanted}` : `must be ${wanted}`;
}
