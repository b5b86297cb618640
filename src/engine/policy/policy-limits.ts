// All the limits of a policy, found without making a plan for each route under each tier.
import type { Limit, Plan } from '../counters/limit.ts';
import { type Entitlement, limitsOfBudget, planFor } from './plan.ts';
import type { Policy, Tier } from './policy.ts';
import { asStream, type Route, UNLISTED } from './route.ts';

/** Any key of a tier, or without one a caller who has no key. */
export function keyOn(tier: Tier | undefined): Entitlement | undefined {
  return tier && { keyId: '', tier, override: null };
}

/** Routes of one kind spend the same lists of a tier. There are a few dozen kinds at most. */
export function kindOf({ lane, stream, tierLimits, message = false }: Route): string {
  return `${lane} ${stream} ${tierLimits} ${message}`;
}

/** The part of a plan that all routes of this one's kind have: it lacks the route's own limits and budgets. */
export function planOfKind(policy: Policy, route: Route, tier: Tier | undefined): Plan {
  return planFor(policy, { ...route, limits: [], spends: UNLISTED.spends }, keyOn(tier));
}

/** Gives the limits that a tier's requests can meet, its budgets' included, apart from the routes' own. */
export function tierLimitsIn(policy: Policy): (tier: Tier | undefined) => Limit[] {
  // An upgrade is a stream on any route.
  const routes = [...policy.routes.all, UNLISTED, asStream(UNLISTED)];
  const kinds = [...new Map(routes.map((route) => [kindOf(route), route])).values()];
  return (tier) => {
    const plans = kinds.map((route) => planOfKind(policy, route, tier));
    const budgets = Object.keys({
      ...policy.document.budgets,
      ...(tier ?? policy.document.anonymous)?.budgets,
    });
    return [
      ...plans.flatMap(({ limits, budgets }) => [...limits, ...budgets.flat()]),
      ...budgets
        .filter((budget) => policy.routes.spendersOf(budget).length > 0)
        .flatMap((budget) => limitsOfBudget(policy, budget, keyOn(tier))),
    ];
  };
}
