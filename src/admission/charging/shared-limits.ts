import type { Admitted, Standing } from '../../engine/counters/decision.ts';
import { capacityOf } from '../../engine/counters/limit.ts';
import { addressGroup } from '../../engine/policy/address.ts';
import type { Policy } from '../../engine/policy/policy.ts';
import { isExitLane } from '../../engine/policy/route.ts';
import { type Refusal, refusal, refusalFor } from '../../http/refusal.ts';
import type { Invocation } from '../../protocol/bindings.ts';
import type { LimitRequest, LimitResponse } from '../../protocol/limiter.ts';
import type { AdmissionRequest } from '../callers/request.ts';
import type { LimiterClients, Receipt } from '../limiter/clients.ts';
import { addressObject, GATEWAY_OBJECT } from '../limiter/stub.ts';
import { type AdmissionResult, resultOf } from './decision.ts';
import type { PlannedRequest } from './planner.ts';

/** A request's result, and what each object has charged for it, if that may yet change. */
export interface Charged {
  readonly result: AdmissionResult;
  readonly receipts: readonly Receipt[];
}

/** What has come of a request at every object that has been asked. */
interface Tally {
  readonly receipts: Receipt[];
  standings: readonly Standing[];
  shadowed: readonly string[];
  refusal?: Refusal | undefined;
}

/** Asks the objects of an address and of the gateway, once the caller's own has admitted a request. */
export class SharedLimits {
  readonly #policy: Policy;
  readonly #limiters: LimiterClients;

  constructor(policy: Policy, limiters: LimiterClients) {
    this.#policy = policy;
    this.#limiters = limiters;
  }

  /** Takes a request on from its own object's response. */
  async complete(
    { address }: AdmissionRequest,
    planned: PlannedRequest,
    response: LimitResponse,
    invocation: Invocation,
  ): Promise<Charged> {
    const result = resultOf(planned, response);
    if (response.outcome !== 'admitted' || !planned.limitRequest.itemised) return { result, receipts: [] };
    const { receipts, standings, shadowed, refusal } = await this.#admit(
      planned,
      response,
      address,
      invocation,
    );
    const snapshot = { at: response.at, standings };
    if (refusal === undefined) return { result: { ...result, snapshot, shadowed }, receipts };
    return { result: { caller: planned.caller, cost: result.cost, snapshot, refusal }, receipts };
  }

  /** If one refuses, all that the others took has been given back by the time this returns. */
  async #admit(
    planned: PlannedRequest,
    own: Admitted,
    address: string | null,
    invocation: Invocation,
  ): Promise<Tally> {
    const { caller, lane, limitRequest } = planned;
    const receipt = {
      object: planned.object,
      channel: lane,
      request: limitRequest,
      charges: own.charges ?? [],
    };
    const tally: Tally = { receipts: [receipt], standings: own.standings, shadowed: own.shadowed };
    // A stranger whom no limit of their own holds cannot be let past these as well.
    const isExempt = isExitLane(lane) && (caller.kind === 'key' || own.standings.length > 0);
    for (const { per, plan } of planned.shared) {
      const object =
        per === 'gateway' ? GATEWAY_OBJECT : addressObject(addressGroup(address, this.#policy.ipv6Prefix));
      if (isExempt) {
        const counted = { plan: { ...plan, countOnly: true }, extended: true };
        invocation.context.waitUntil(this.#limiters.request(object, 'shared', counted, invocation));
        continue;
      }
      // Charges are listed only if a later object or the response could change them.
      const itemised =
        per !== planned.shared.at(-1)?.per ||
        planned.tariff.isSettled ||
        this.#policy.signedKeys !== undefined;
      await this.#ask(object, { plan, extended: true, itemised }, tally, invocation);
      if (tally.refusal !== undefined) return this.#giveBack(tally, invocation);
    }
    return tally;
  }

  async #ask(object: string, request: LimitRequest, tally: Tally, invocation: Invocation): Promise<void> {
    const response = await this.#limiters.request(object, 'shared', request, invocation);
    if (response?.outcome === 'admitted') {
      tally.receipts.push({ object, channel: 'shared', request, charges: response.charges ?? [] });
      tally.shadowed = [...tally.shadowed, ...response.shadowed];
    } else if (response?.outcome === 'refused' || response?.outcome === 'too-costly') {
      tally.refusal = refusalFor(response, request.plan.cost);
    } else {
      if (!this.#policy.failsOpen) tally.refusal = refusal('LIMITER_UNAVAILABLE');
      return;
    }
    tally.standings = [...tally.standings, ...response.standings];
  }

  /** Awaited, so that a retry finds its order id and its place in flight free. */
  async #giveBack({ receipts, standings, refusal }: Tally, invocation: Invocation): Promise<Tally> {
    await Promise.all(receipts.map((receipt) => this.#limiters.giveBack(receipt, invocation)));
    const returned = new Map(
      receipts.flatMap(({ charges }) => charges.map(({ limit, cost }) => [limit.id, cost] as const)),
    );
    const restored = standings.map((standing) => ({
      ...standing,
      remaining: Math.min(
        capacityOf(standing.limit),
        standing.remaining + (returned.get(standing.limit.id) ?? 0),
      ),
    }));
    return { receipts: [], standings: restored, shadowed: [], refusal };
  }
}
