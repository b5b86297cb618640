import { idOnConnection } from '../counters/connection.ts';
import { counterKeyOf, type Limit, type Plan } from '../counters/limit.ts';
import { type Route, readingsOf } from './route.ts';
import type { Plans } from './tariff.ts';

/** What several calls must fit together: each counter once, at the sum of what they cost it. */
export function sumOfPlans(all: readonly Plans[]): Plans {
  const shared = (['address', 'gateway'] as const).flatMap((per) => {
    const plans = all
      .flatMap((plans) => plans.shared.filter((part) => part.per === per))
      .map(({ plan }) => plan);
    return plans.length === 0 ? [] : { per, plan: sumOf(plans) };
  });
  return { own: sumOf(all.map(({ own }) => own)), shared };
}

/** The calls that have budgets have the same ones, since they are in one lane. */
function sumOf(plans: readonly Plan[]): Plan {
  const summed = (limitsOf: (plan: Plan) => readonly Limit[]): Limit[] => {
    const counters = new Map<string, Limit>();
    for (const plan of plans) {
      for (const limit of limitsOf(plan)) {
        const counter = counterKeyOf(limit);
        // A list is one request, and so takes one place in flight.
        const earlier = limit.inFlight ? 0 : (counters.get(counter)?.cost ?? 0);
        counters.set(counter, { ...limit, cost: earlier + (limit.cost ?? plan.cost) });
      }
    }
    return [...counters.values()];
  };
  const length = Math.max(0, ...plans.map(({ budgets }) => budgets.length));
  return {
    cost: plans.reduce((sum, { cost }) => sum + cost, 0),
    limits: summed(({ limits }) => limits),
    budgets: Array.from({ length }, (_, index) => summed(({ budgets }) => budgets[index] ?? [])),
  };
}

/** Whether a message on this route may be charged to a limit per connection. Any budget may hold one. */
export function mayCountPerConnection(route: Route): boolean {
  return readingsOf(route).some(
    ({ limits, per, spends }) =>
      spends.size > 0 || limits.some((limit) => (limit.per ?? per) === 'connection'),
  );
}

/** The plans with one socket's own counters for the limits that are per connection. */
export function onConnection(plans: Plans, connection: string): Plans {
  const { own } = plans;
  if (!own.limits.some(({ perConnection }) => perConnection)) return plans;
  const limits = own.limits.map((limit) =>
    limit.perConnection ? { ...limit, id: idOnConnection(limit.id, connection) } : limit,
  );
  return { ...plans, own: { ...own, limits } };
}
