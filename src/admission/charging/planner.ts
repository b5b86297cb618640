import { type Priced, priceRequest } from '../../enforcement/price-request.ts';
import { SETTLE_MARGIN_MS } from '../../enforcement/send-once.ts';
import { onConnection, sumOfPlans } from '../../engine/policy/message-plans.ts';
import type { Call } from '../../engine/policy/message-routes.ts';
import type { Policy } from '../../engine/policy/policy.ts';
import { isExitLane, isUnrouted } from '../../engine/policy/route.ts';
import type { Lane } from '../../engine/policy/schema/policy.ts';
import type { Plans, Tariff } from '../../engine/policy/tariff.ts';
import { Tariffs } from '../../engine/policy/tariffs.ts';
import { type InspectedBody, inspectMessage } from '../../http/inspect-body.ts';
import { type Refusal, refusal } from '../../http/refusal.ts';
import type { LimitRequest, OrderClaim } from '../../protocol/limiter.ts';
import type { SlotRequest } from '../../protocol/streams.ts';
import type { Caller, KeyCaller } from '../callers/caller.ts';
import { type AdmissionRequest, socketRoutesOf } from '../callers/request.ts';

/** A request with its limits worked out, ready for the limiter. */
export interface PlannedRequest {
  readonly caller: Caller;
  /** Whose counters `limitRequest` is for. */
  readonly object: string;
  readonly lane: Lane;
  readonly tariff: Tariff;
  /** The size of the batch, if it is one. */
  readonly items: number | undefined;
  /** Why it is refused whatever its limits say, unless it turns out to be the retry of a known order. */
  readonly earlyRefusal: Refusal | undefined;
  readonly limitRequest: LimitRequest;
  readonly shared: Plans['shared'];
}

/** The second step: which limits apply, and what the request costs each. */
export class Planner {
  readonly #policy: Policy;
  readonly #tariffs: Tariffs;

  constructor(policy: Policy) {
    this.#policy = policy;
    this.#tariffs = new Tariffs(policy);
  }

  tariffFor({ route }: Pick<AdmissionRequest, 'route'>, caller: Caller): Tariff {
    return this.#tariffs.for(route, caller.kind === 'key' ? caller : undefined);
  }

  /** If the tariff reads the body, that is in the request's scope by now. */
  plan(
    request: AdmissionRequest,
    caller: Caller,
    tariff: Tariff,
    body: InspectedBody,
    killSwitchRefusal: Refusal | undefined,
  ): PlannedRequest {
    const { route, calls, connection } = request;
    const { lane } = route;
    const priced = calls ? this.#priceCalls(calls, caller, tariff) : price(request, tariff, body);
    const { items, fault } = priced;
    const plans = connection === undefined ? priced.plans : onConnection(priced.plans, connection);
    const earlyRefusal = fault ?? killSwitchRefusal ?? oversizedBatch(caller, items);
    const limitRequest: LimitRequest = {
      plan: plans.own,
      slot: this.#slotFor(request, caller),
      // A request that is refused already still gets headers that say where its limits stand.
      readOnly: earlyRefusal !== undefined,
      exit: isExitLane(lane),
      extended: tariff.isExtended || calls !== undefined || undefined,
      // A signed request's charges are given back if the origin rejects it.
      itemised:
        tariff.isAdjustable || (isSigned(this.#policy, request, caller) && !request.renewal) || undefined,
      // The rest belong to accounts: strangers at one address must not share order ids or a ban.
      ...(caller.kind === 'key' && {
        revisions: caller.revisions,
        order: this.#claimFor(request, body),
        penalty: this.#penaltyFor(request),
      }),
    };
    return {
      caller,
      object: caller.object,
      lane,
      tariff,
      items,
      earlyRefusal,
      limitRequest,
      shared: plans.shared,
    };
  }

  /** `items` is the size of the largest batch among them. */
  #priceCalls(calls: readonly Call[], caller: Caller, tariff: Tariff): Priced {
    const each = calls.map((call) =>
      priceRequest(this.tariffFor(call, caller), call, inspectMessage(call.scope, call.route)),
    );
    const fault = each.find(({ fault }) => fault !== undefined)?.fault;
    if (fault !== undefined) return { plans: tariff.unpriced(), fault };
    return {
      plans: sumOfPlans(each.map(({ plans }) => plans)),
      items: Math.max(...each.map(({ items = 0 }) => items)),
    };
  }

  #penaltyFor(request: AdmissionRequest): Policy['penalty'] {
    const { penalty } = this.#policy;
    if (penalty === undefined || isUnrouted(request.route)) return undefined;
    return request.isUpgrade && socketRoutesOf(this.#policy, request)?.hasExit ? undefined : penalty;
  }

  #slotFor(
    { route, requestId, renewal = false, checkOnly }: AdmissionRequest,
    caller: Caller,
  ): SlotRequest | undefined {
    if (!route.stream) return undefined;
    const tier = caller.tier ?? this.#policy.document.anonymous;
    return { id: requestId, most: tier?.max_connections, renewal, checkOnly };
  }

  #claimFor({ requestId }: AdmissionRequest, { order }: InspectedBody): OrderClaim | undefined {
    if (order === undefined) return undefined;
    return { ...order, token: requestId, answerWithinMs: this.#policy.originTimeoutMs + SETTLE_MARGIN_MS };
  }
}

/** Whether the caller's key proves nothing by itself. */
export function isSigned(
  { signedKeys }: Policy,
  { isLoggedIn }: AdmissionRequest,
  caller: Caller,
): caller is KeyCaller {
  return signedKeys !== undefined && caller.kind === 'key' && caller.isRegistered === true && !isLoggedIn;
}

function price({ content, renewal }: AdmissionRequest, tariff: Tariff, body: InspectedBody): Priced {
  return renewal ? { plans: tariff.unpriced(), fault: body.fault } : priceRequest(tariff, content, body);
}

function oversizedBatch(caller: Caller, items: number | undefined): Refusal | undefined {
  if (items === undefined || caller.kind !== 'key') return undefined;
  const { name, max_batch: most = items } = caller.tier;
  if (items <= most) return undefined;
  return refusal('BATCH_TOO_LARGE', {
    message: `The batch has ${items} entries, and the tier ${name} allows ${most}.`,
  });
}
