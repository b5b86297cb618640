import type { Limit, Plan } from '../../engine/counters/limit.ts';
import { type PartialScope, Unknown } from '../../engine/explain/partial-scope.ts';
import { limitsOf, Quote } from '../../engine/explain/quote.ts';
import { Failure } from '../../engine/expressions/expression.ts';
import { withVariables } from '../../engine/expressions/scope.ts';
import type { Costs, Plans, Tariff } from '../../engine/policy/tariff.ts';
import { type LoggedRequest, scopeOf } from './logged-request.ts';

/** Something that a log does not say enough to judge. */
export interface Gap {
  /** `null` for the choice of the route. */
  readonly limit: string | null;
  readonly needs: readonly string[];
  /** What was done about it. */
  readonly effect: 'request-left-out' | 'limit-left-out' | 'estimate-stands';
}

export interface Price {
  /** Without the limits that cannot be judged. */
  readonly plans: Plans;
  readonly items: number | undefined;
  readonly finalCosts: Costs;
  readonly gaps: readonly Gap[];
}

/** Prices a request from what the log says of it. A failure is one that the gateway would refuse it for. */
export function priceOf(request: LoggedRequest, tariff: Tariff): Price | Failure {
  const scope = scopeOf(request);
  const counted = itemsOf(request, tariff, scope);
  if (counted instanceof Failure) return counted;
  const quote = new Quote(tariff, scope, counted);
  if (quote.failure !== undefined) return quote.failure;
  const items = counted instanceof Unknown ? undefined : counted;
  const finals = finalsOf(request, tariff, scope, counted);

  const gaps: Gap[] = [];
  const leftOut = new Set<string>();
  for (const limit of limitsOf(tariff.plan)) {
    const needs = [...quote.needsOf(limit), ...needsOfKind(limit, request)];
    const final = finals.get(limit.budget);
    if (needs.length > 0) {
      leftOut.add(limit.id);
      gaps.push({ limit: limit.name, needs, effect: 'limit-left-out' });
    } else if (final instanceof Unknown)
      gaps.push({ limit: limit.name, needs: final.needs, effect: 'estimate-stands' });
  }
  if (counted instanceof Unknown && request.kind !== 'address' && request.tier.max_batch !== undefined)
    gaps.push({ limit: 'max_batch', needs: counted.needs, effect: 'limit-left-out' });

  const { own, shared } = quote.plans();
  const plans = {
    own: without(own, leftOut),
    shared: shared.map(({ per, plan }) => ({ per, plan: without(plan, leftOut) })),
  };
  const known = [...finals].filter(
    (entry): entry is [string | undefined, number] => typeof entry[1] === 'number',
  );
  return { plans, items, finalCosts: new Map(known), gaps };
}

/** The size that the log gives wins over the route's expression. */
function itemsOf(
  { items, details }: LoggedRequest,
  tariff: Tariff,
  scope: PartialScope,
): number | Unknown | Failure | undefined {
  if (tariff.route.batchSize === undefined || details?.hasItems) return items;
  return scope.ask(() => tariff.countItems({ scope }));
}

function needsOfKind({ inFlight, per }: Limit, { kind, details }: LoggedRequest): string[] {
  if (inFlight) return ['duration'];
  return per === 'address' && kind !== 'address' && details?.addressGroup === undefined ? ['address'] : [];
}

function finalsOf(
  { details }: LoggedRequest,
  tariff: Tariff,
  scope: PartialScope,
  items: number | Unknown | undefined,
): Map<string | undefined, number | Unknown | Failure> {
  if (!tariff.isSettled) return new Map();
  const response = {
    get status(): bigint {
      return details?.status === undefined ? scope.miss('response.status', 0n) : BigInt(details.status);
    },
    get headers(): Map<string, string> {
      return scope.miss('response.headers', new Map());
    },
    get body(): null {
      return scope.miss('response.body', null);
    },
    get events(): Map<string, unknown> {
      return scope.miss('response.events', new Map());
    },
  };
  const answered = withVariables(scope, { response });
  return new Map(
    tariff.settledBudgets.map((budget) => [
      budget,
      items instanceof Unknown && tariff.countsItems(budget, 'final')
        ? items
        : scope.ask(() =>
            tariff.finalOf(budget, { scope }, answered, items instanceof Unknown ? undefined : items),
          ),
    ]),
  );
}

function without(plan: Plan, ids: ReadonlySet<string>): Plan {
  if (ids.size === 0) return plan;
  const kept = (limits: readonly Limit[]): Limit[] => limits.filter(({ id }) => !ids.has(id));
  return { ...plan, limits: kept(plan.limits), budgets: plan.budgets.map(kept) };
}
