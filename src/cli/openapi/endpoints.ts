// Operations as the gateway can tell them apart.
import { matchSchema } from '../../engine/policy/schema/match.ts';
import { foldMethod, patternKey } from '../../engine/policy/schema/pattern.ts';
import { type Access, accessIn, takes } from './credentials.ts';
import type { Description, Operation, Place } from './description.ts';
import { type Doubt, doubtOf, type Guess, guessOf, isTradingApi } from './guesses.ts';
import { overlap, type Shape, segmentsOf, shapeOf, spansWithin } from './templates.ts';

export interface Endpoint {
  readonly method: string;
  readonly segments: readonly string[];
  readonly shape: Shape;
  readonly summary: string;
  readonly access: Access;
  readonly guess: Guess | undefined;
  readonly doubt?: Doubt | undefined;
  /** The origin checks the key's secret here. */
  readonly proves?: boolean;
}

export function matchOf({ method, segments }: Pick<Endpoint, 'method' | 'segments'>): string {
  return `${method} /${segments.join('/')}`;
}

/** Whether it is treated otherwise than a request that matches no route. */
export function isSpecial({ access, guess }: Endpoint): boolean {
  return access === 'public' || guess !== undefined;
}

export function collide(one: Endpoint, other: Endpoint): boolean {
  const sameMethod = one.method === other.method || one.method === '*' || other.method === '*';
  return sameMethod && overlap(one.shape, other.shape);
}

/** One for each pattern. `prefix` is the path that the origin's address already has, and `secret` the key's. */
export function endpointsOf(
  description: Description,
  prefix: string,
  secret: Place | undefined,
): { endpoints: Endpoint[]; notes: string[] } {
  const accessOf = accessIn(description);
  const trades = isTradingApi(description);
  // A last * would also take in the requests of such an operation, which its own pattern misses.
  const mayReach = !description.operations.some(({ path }) => spansWithin(path));
  const byKey = new Map<string, Endpoint>();
  const unwritable: Endpoint[] = [];
  for (const operation of description.operations) {
    const access = accessOf(operation);
    const guessed = trades ? guessOf(operation) : undefined;
    const guess = access === 'public' && guessed !== 'order' ? undefined : guessed;
    for (const path of pathsOf(operation, prefix)) {
      const segments = segmentsOf(path, { mayReach });
      const method = foldMethod(operation.method);
      const endpoint = {
        method,
        segments,
        shape: shapeOf(segments),
        summary: operation.summary,
        access,
        guess,
        doubt: doubtOf(operation),
        proves: access === 'private' && secret !== undefined && takes(operation, secret),
      };
      const key = patternKey(matchOf(endpoint));
      if (matchSchema.safeParse(matchOf(endpoint)).success)
        byKey.set(key, stricter(byKey.get(key) ?? endpoint, endpoint));
      else unwritable.push(endpoint);
    }
  }
  return {
    endpoints: [...byKey.values()].map((endpoint) =>
      unwritable.filter((other) => collide(endpoint, other)).reduce(stricter, endpoint),
    ),
    notes: unwritable.map(
      (endpoint) => `No route can have this pattern, so it is left out: ${matchOf(endpoint)}`,
    ),
  };
}

function pathsOf({ servers, path }: Operation, prefix: string): Set<string> {
  const bases = servers.length === 0 ? [''] : servers.map(({ basePath }) => basePath);
  const paths = bases.map((base) => `${base}/${path.replace(/^\/+/, '')}`);
  return new Set(paths.map((whole) => (whole.startsWith(`${prefix}/`) ? whole.slice(prefix.length) : whole)));
}

/** The first, with no privilege that the second lacks. It is an order if either is. */
function stricter(one: Endpoint, other: Endpoint): Endpoint {
  const agreed = one.guess === other.guess ? one.guess : undefined;
  return {
    ...one,
    access: one.access === other.access ? one.access : 'private',
    guess: one.guess === 'order' || other.guess === 'order' ? 'order' : agreed,
    proves: one.proves && other.proves,
  };
}
