// Puts endpoints into routes: as many as can be read, and no more than a policy holds.
import { collide, type Endpoint, isSpecial, matchOf } from './endpoints.ts';
import { overlap, shapeOf } from './templates.ts';

const MAX_ROUTES = 1000;
const MAX_PATTERNS = 32;
const MOST_LISTED_SINGLY = 100;
const MOST_LISTED_IN_FULL = 1000;
const VERSION = /^(api|rest|v?\d[\w.-]*)$/i;

/** A route's endpoints, which have the same access and guess, and all prove or none does. */
export type Group = readonly [Endpoint, ...Endpoint[]];

/** Guesses come first, then what is public, since those are what the reader must check. */
export function groupsOf(endpoints: readonly Endpoint[]): Group[] {
  const areaOf = areasIn(endpoints);
  const listed = endpoints.length > MOST_LISTED_IN_FULL ? merged(endpoints, areaOf) : endpoints;
  const sorted = listed.toSorted((one, other) => rankOf(one) - rankOf(other));
  const isFew = endpoints.length <= MOST_LISTED_SINGLY;
  const groups = groupBy(sorted, (endpoint) =>
    isFew || endpoint.guess ? matchOf(endpoint) : areaOf(endpoint).join('/'),
  );
  return groups.length <= MAX_ROUTES ? groups : groupBy(sorted, () => '');
}

function rankOf({ guess, access }: Endpoint): number {
  return ['order', 'cancel', 'cancel-all', 'heartbeat', 'public', 'unstated', 'private'].indexOf(
    guess ?? access,
  );
}

/** An area is the start of a path, up to its first segment that is neither common to all nor a version. */
function areasIn(endpoints: readonly Endpoint[]): (endpoint: Endpoint) => readonly string[] {
  const first = endpoints[0]?.segments ?? [];
  const common = first.findIndex((segment, at) => endpoints.some(({ segments }) => segments[at] !== segment));
  return ({ segments }) => {
    const end = segments.findIndex((segment, at) => at >= common && !VERSION.test(segment));
    return segments.slice(0, end === -1 ? undefined : end + 1).filter((segment) => segment !== '*');
  };
}

/**
 * Ordinary endpoints become one `*` for each area. No request gains a lane or loses its need for a key: an endpoint
 * stays if a special one would take its requests, and so does its area if the `*` would take a special one's.
 */
function merged(
  endpoints: readonly Endpoint[],
  areaOf: (endpoint: Endpoint) => readonly string[],
): Endpoint[] {
  const special = endpoints.filter(isSpecial);
  const ordinary = endpoints.filter((endpoint) => !isSpecial(endpoint));
  const areas = collect(ordinary, (endpoint) => JSON.stringify(shapeOf(areaOf(endpoint)).texts));
  const rest = areas.flatMap((members): readonly Endpoint[] => {
    const area = areaOf(members[0]);
    const segments = [...area, '*'];
    const shape = shapeOf(segments);
    const near = special.filter((endpoint) => overlap(endpoint.shape, shape));
    const isWithin = ({ shape: { texts, isOpen } }: Endpoint): boolean =>
      JSON.stringify(texts.slice(0, area.length)) === JSON.stringify(shape.texts) &&
      !(isOpen && texts.length === area.length);
    if (!near.every(isWithin)) return members;
    const kept = members.filter((member) => near.some((endpoint) => collide(member, endpoint)));
    const count = members.length - kept.length;
    if (count < 2) return members;
    const summary = `Stands for ${count.toLocaleString('en')} operations`;
    return [{ method: '*', segments, shape, summary, access: 'private', guess: undefined }, ...kept];
  });
  return [...special, ...rest];
}

function groupBy(endpoints: readonly Endpoint[], keyOf: (endpoint: Endpoint) => string): Group[] {
  const alike = collect(
    endpoints,
    (endpoint) => `${endpoint.access} ${endpoint.guess} ${endpoint.proves} ${keyOf(endpoint)}`,
  );
  return alike.flatMap((members) =>
    members.flatMap((first, at): Group[] =>
      at % MAX_PATTERNS === 0 ? [[first, ...members.slice(at + 1, at + MAX_PATTERNS)]] : [],
    ),
  );
}

function collect(endpoints: readonly Endpoint[], keyOf: (endpoint: Endpoint) => string): Group[] {
  const groups = new Map<string, [Endpoint, ...Endpoint[]]>();
  for (const endpoint of endpoints) {
    const key = keyOf(endpoint);
    if (groups.has(key)) groups.get(key)?.push(endpoint);
    else groups.set(key, [endpoint]);
  }
  return [...groups.values()];
}
