import { canStream } from './contradictions.ts';
import { patternKey, widenedKey, withMethod } from './schema/pattern.ts';
import { matchesOf, type PolicyDocument, type PolicyInput, type RouteInput } from './schema/policy.ts';

type PartialRoute = Partial<RouteInput>;

/**
 * Lays a policy over a preset. Tiers and routes merge field by field, and the rest replaces.
 * The policy's own routes come first and keep their positions, so that errors point at the right one.
 */
export function extend(base: PolicyDocument, own: Omit<PolicyInput, 'extends'>): PolicyInput {
  const tiers = new Map<string, object>(Object.entries(base.tiers));
  for (const [name, tier] of Object.entries(own.tiers ?? {}))
    tiers.set(name, { ...tiers.get(name), ...tier });

  const ownRoutes = own.routes ?? [];
  const inherited = new Set<PartialRoute>(givingWay(base.routes ?? [], ownRoutes));
  const claim = (matches: (route: PartialRoute) => boolean): PartialRoute | undefined => {
    const found = [...inherited].find(matches);
    if (found !== undefined) inherited.delete(found);
    return found;
  };
  // Names are settled first, so that a route that has been moved no longer answers to its old path.
  const byName = ownRoutes.map(({ name }) =>
    name === undefined ? undefined : claim((route) => route.name === name),
  );
  const notNamed = [...inherited];
  const routes = ownRoutes.map((route, index): PartialRoute => {
    const named = byName[index];
    if (named !== undefined) return overlay(named, route);
    // It takes only some of its path's requests, so the preset's route stays for the rest.
    if (route.when !== undefined) return route;
    const keys = matchesOf(route).map(patternKey);
    const matched = claim((other) => matchesOf(other).some((match) => keys.includes(patternKey(match))));
    if (matched === undefined) return narrowing(notNamed, route);
    // The preset's other paths stay with the route: none may silently lose its lane.
    const others = matchesOf(matched).filter((match) => !keys.includes(patternKey(match)));
    return { ...overlay(matched, route), match: [...matchesOf(route), ...others] };
  });

  // Merged too, or naming an acceptor would silently drop the preset's limit on it.
  const fix = own.fix && { fix: { ...base.fix, ...own.fix } };
  return { ...base, ...own, ...fix, tiers: Object.fromEntries(tiers), routes: [...routes, ...inherited] };
}

/** A preset's `/v1.{service}/Get` would outrank a policy's own `/:service/Get`, so it is left out. */
function givingWay(presetRoutes: readonly RouteInput[], ownRoutes: readonly PartialRoute[]): RouteInput[] {
  const ownKeys = new Set(
    ownRoutes
      .filter(({ when }) => when === undefined)
      .flatMap(matchesOf)
      .map(patternKey),
  );
  const outranksOwn = (match: string): boolean =>
    widenedKey(match) !== patternKey(match) &&
    [match, withMethod(match, '*')].some((spelling) => ownKeys.has(widenedKey(spelling)));
  return presetRoutes.flatMap((route) => {
    if (!matchesOf(route).some(outranksOwn)) return route;
    const match = matchesOf(route).filter((pattern) => !outranksOwn(pattern));
    if (match.length > 0) return { ...route, match };
    // With no path left, it matters only to a route that has its name.
    return ownRoutes.some(({ name }) => name === route.name) ? route : [];
  });
}

/** A preset's stream stops being one when it is given a lane or a body that no stream can have. */
function overlay(base: PartialRoute, own: PartialRoute): PartialRoute {
  return { ...base, ...(base.stream && !canStream(own) && { stream: false }), ...own };
}

/** `/orders/:id.json` takes requests from a preset's `/orders/:id`, so it starts from that route's terms. */
function narrowing(presetRoutes: readonly PartialRoute[], own: PartialRoute): PartialRoute {
  const keys = matchesOf(own).flatMap((match) =>
    widenedKey(match) === patternKey(match) ? [] : widenedKey(match),
  );
  if (keys.length === 0) return own;
  const wider = presetRoutes.find((route) =>
    matchesOf(route).some((match) => keys.includes(patternKey(match))),
  );
  const { name: _, ...terms } = wider ?? {};
  return overlay(terms, own);
}
