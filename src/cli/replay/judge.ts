import type { Charge, LedgerDecision } from '../../engine/counters/decision.ts';
import { Ledger } from '../../engine/counters/ledger.ts';
import type { Plan } from '../../engine/counters/limit.ts';
import { Failure } from '../../engine/expressions/expression.ts';
import { oversizedBatch } from '../../engine/policy/batch-size.ts';
import type { Entitlement } from '../../engine/policy/plan.ts';
import type { Policy } from '../../engine/policy/policy.ts';
import { sharedPlansAfter, type Tariff } from '../../engine/policy/tariff.ts';
import { Tariffs } from '../../engine/policy/tariffs.ts';
import { BoundedMap } from '../../runtime/bounded-map.ts';
import { detached } from './detached.ts';
import { Ledgers } from './ledgers.ts';
import { type LoggedRequest, scopeOf } from './logged-request.ts';
import { type Gap, type Price, priceOf } from './pricing.ts';

const REMEMBERED_KEYS = 2000;

export interface Judgement {
  /** `null` if the log does not say which route it is on. */
  readonly admitted: boolean | null;
  /** The limit that refused, or the shadow limits that would have. */
  readonly limits: readonly string[];
  readonly gaps?: readonly Gap[];
}

const PASSED: Judgement = { admitted: true, limits: [] };
const refusedBy = (limit: string): Judgement => ({ admitted: false, limits: [limit] });

/** Decides requests as the gateway would, on the log's clock. */
export class Judge {
  readonly #tariffs: Tariffs;
  readonly #entitlements = new BoundedMap<string, Entitlement>(REMEMBERED_KEYS);
  readonly #ledgers = new Ledgers();
  readonly #gateway = new Ledger();

  constructor(policy: Policy) {
    this.#tariffs = new Tariffs(policy);
  }

  /** Requests must come in order of time. */
  decide(request: LoggedRequest): Judgement {
    const { route, kind, items, time, unrouted } = request;
    if (kind === 'address' && !route.public) return refusedBy('API_KEY_REQUIRED');
    if (unrouted instanceof Failure) return refusedBy('INVALID_BODY');
    if (unrouted !== undefined)
      return {
        admitted: null,
        limits: [],
        gaps: [{ limit: null, needs: unrouted.needs, effect: 'request-left-out' }],
      };
    if (route.lane === 'exempt') return PASSED;
    this.#ledgers.sweep(time);
    const tariff = this.#tariffFor(request);
    if (tariff.isAdjustable || (request.details !== undefined && tariff.expressions.length > 0))
      return this.#decideInFull(request, tariff);

    if (isOversized(request, items)) return refusedBy('max_batch');
    const plans = tariff.price(new LazyScope(request), items);
    if (plans instanceof Failure) return refusedBy('INVALID_BODY');
    const decision = this.#ledgers.of(kind, request.name).decide(plans.own, time);
    if (decision.outcome !== 'admitted') return refusedBy(decision.by);
    return decision.shadowed.length === 0 ? PASSED : { admitted: true, limits: decision.shadowed };
  }

  #decideInFull(request: LoggedRequest, tariff: Tariff): Judgement {
    const price = priceOf(request, tariff);
    if (price instanceof Failure) return refusedBy('INVALID_BODY');
    if (isOversized(request, price.items)) return refusedBy('max_batch');
    return { ...this.#admit(request, price), gaps: price.gaps };
  }

  /** Asks the caller's ledger, the address's and the gateway's in turn. The response is taken to come at once. */
  #admit({ kind, name, route, time, details }: LoggedRequest, { plans, finalCosts }: Price): Judgement {
    const taken: [Ledger, Charge[]][] = [];
    const shadowed: string[] = [];
    const settle = (costOf: (charge: Charge) => number): void => {
      for (const [ledger, charges] of taken) {
        for (const charge of charges)
          if (costOf(charge) !== charge.cost) ledger.settle(charge, costOf(charge), time);
      }
    };
    const ask = (ledger: Ledger, plan: Plan): LedgerDecision => {
      const charges: Charge[] = [];
      const decision = ledger.decide(plan, time, charges);
      if (decision.outcome !== 'admitted') settle(() => 0);
      else if (!plan.countOnly) {
        taken.push([ledger, charges]);
        shadowed.push(...decision.shadowed);
      }
      return decision;
    };
    const own = ask(this.#ledgers.of(kind, name), plans.own);
    if (own.outcome !== 'admitted') return refusedBy(own.by);
    for (const { per, plan } of sharedPlansAfter(own, plans, {
      lane: route.lane,
      hasKey: kind !== 'address',
    })) {
      const ledger =
        per === 'gateway' ? this.#gateway : this.#ledgers.of('address', details?.addressGroup ?? '');
      const decision = ask(ledger, plan);
      if (decision.outcome !== 'admitted') return refusedBy(decision.by);
    }
    settle(({ limit, cost }) => finalCosts.get(limit.budget) ?? cost);
    return { admitted: true, limits: shadowed };
  }

  #tariffFor({ route, kind, key, tier }: LoggedRequest): Tariff {
    if (kind === 'address') return this.#tariffs.for(route, undefined);
    const shared = this.#tariffs.sharedBy(route, tier);
    if (shared !== null) return shared;
    // Only an account's ledger has several keys to tell apart.
    const keyId = kind === 'account' ? key : '';
    const entitlement = this.#entitlements.obtain(detached(`${tier.name} ${keyId}`), () => ({
      keyId: detached(keyId),
      tier,
      override: null,
    }));
    return this.#tariffs.for(route, entitlement);
  }
}

/** A tariff without expressions never reads its scope, so none is made. */
class LazyScope {
  readonly #request: LoggedRequest;

  constructor(request: LoggedRequest) {
    this.#request = request;
  }

  get scope(): ReturnType<typeof scopeOf> {
    return scopeOf(this.#request);
  }
}

function isOversized({ kind, tier }: LoggedRequest, items: number | undefined): boolean {
  return kind !== 'address' && oversizedBatch(tier, items) !== undefined;
}
