import { ownLimits } from './contradictions.ts';
import type { Policy } from './policy.ts';
import { isExitLane, type Route } from './route.ts';
import { isMessagePattern, patternKey, samplePath, withMethod } from './schema/pattern.ts';
import type { Problem } from './schema/problems.ts';

/** Ways in which an order could slip out of its lane, or keep a trader from getting out. */
export function* laneWarnings(policy: Policy): Generator<Problem> {
  for (const [index, route] of policy.routes.all.entries()) {
    const unguarded = route.lane === 'order' && route.when ? withoutFallback(policy, route) : undefined;
    if (unguarded !== undefined) {
      const message = `a request to "${unguarded}" for which no when holds is outside the order lane, and so passes the kill switch; add a route there without a when, or make this the one`;
      yield { path: ['routes', index, 'when'], message };
    }
    const closed = route.login && route.matches.find((match) => !isOpenToStrangers(policy, match));
    if (closed !== undefined) {
      const message = `opening this socket takes a key already; add { "match": "${withMethod(closed, 'GET')}", "public": true, "stream": true }`;
      yield { path: ['routes', index, 'login'], message };
    }
    for (const budget of isExitLane(route.lane) ? route.spends.keys() : []) {
      const rival = rivalFor(policy, route, budget);
      if (rival === undefined) continue;
      const message = `the route "${rival.name}" spends this budget too, and can starve "${route.name}" of it; give cancels and heartbeats a budget of their own`;
      yield { path: ['routes', index, 'spends', budget], message };
    }
  }
}

function isOpenToStrangers({ routes }: Policy, match: string): boolean {
  return routes.match({ method: 'GET', path: samplePath(match) }).public;
}

function withoutFallback({ routes }: Policy, { matches }: Route): string | undefined {
  const plain = new Set(routes.all.flatMap((route) => (route.when ? [] : route.matches.map(patternKey))));
  // A socket carries much besides orders, so it is usual for some of its messages to have no route.
  return matches.find(
    (match) =>
      !isMessagePattern(match) &&
      !plain.has(patternKey(match)) &&
      !plain.has(patternKey(withMethod(match, '*'))),
  );
}

/** A route outside the exit lanes that spends a budget which can refuse this exit. */
function rivalFor({ document, routes }: Policy, exit: Route, budget: string): Route | undefined {
  const lists = [document, ...Object.values(document.tiers)].map((holder) => holder.budgets?.[budget]);
  const strangers = exit.public
    ? (document.anonymous?.budgets?.[budget] ?? document.budgets?.[budget])
    : undefined;
  const canRefuse =
    lists.some((limits) => ownLimits(limits).length > 0) ||
    strangers?.some(({ per, shadow }) => per !== 'gateway' && !shadow);
  const rivals = canRefuse
    ? routes.all.filter(({ lane, spends }) => !isExitLane(lane) && spends.has(budget))
    : [];
  return rivals.find(({ lane }) => lane === 'order') ?? rivals[0];
}
