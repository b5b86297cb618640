import { discreet } from '../../enforcement/discreet.ts';
import type { Policy } from '../../engine/policy/policy.ts';
import { type Refusal, refusal } from '../../http/refusal.ts';
import type { Invocation } from '../../protocol/bindings.ts';
import type { LimitRequest, LimitResponse, Unproven } from '../../protocol/limiter.ts';
import { type Source, unprovenId } from '../../protocol/signed-keys.ts';
import type { AdmissionRequest } from '../callers/request.ts';
import type { PlannedRequest } from '../charging/planner.ts';
import type { Charged, SharedLimits } from '../charging/shared-limits.ts';
import type { Channel } from '../limiter/client.ts';
import type { LimiterClients } from '../limiter/clients.ts';
import { NO_LIMITS, unprovenObject } from '../limiter/stub.ts';

export const TRY_AGAIN = refusal('RATE_LIMIT_EXCEEDED');
const NOT_PROVEN = refusal('ADDRESS_NOT_ALLOWED', {
  message: 'This is shown only to an address from which the API has accepted a signed request.',
});

const REFUSALS: Partial<Record<Unproven['standing'], Refusal>> = {
  refused: TRY_AGAIN,
  'too-costly': refusal('COST_TOO_HIGH'),
  known: refusal('IDEMPOTENCY_OUTCOME_UNKNOWN'),
  'records-full': refusal('LIMITER_UNAVAILABLE'),
};

export function unprovenChannel({ exit }: LimitRequest): Channel {
  return exit ? 'unproven-exits' : 'unproven';
}

/** Takes a request on from where its account's object has said that its address is not proven. */
export class UnprovenRequests {
  readonly #policy: Policy;
  readonly #limiters: LimiterClients;
  readonly #shared: SharedLimits;

  constructor(policy: Policy, limiters: LimiterClients, shared: SharedLimits) {
    this.#policy = policy;
    this.#limiters = limiters;
    this.#shared = shared;
  }

  async admit(
    request: AdmissionRequest,
    planned: PlannedRequest,
    source: Source,
    { standing }: Unproven,
    invocation: Invocation,
  ): Promise<Charged> {
    if (request.route.answer !== undefined) return refused(NOT_PROVEN);
    const refusedAlready = REFUSALS[standing] ?? planned.earlyRefusal;
    if (refusedAlready !== undefined) return refused(refusedAlready);
    // An exit has been counted by now, for its source alone.
    if (standing === 'admitted') return { result: {}, receipts: [] };
    const charged = await this.chargeSecondSet(request, planned, source.keyId, invocation);
    if (charged.result.refusal !== undefined) return refused(charged.result.refusal);
    return planned.limitRequest.order === undefined
      ? charged
      : this.#claim(planned, source, charged, invocation);
  }

  async chargeSecondSet(
    request: AdmissionRequest,
    planned: PlannedRequest,
    keyId: string,
    invocation: Invocation,
  ): Promise<Charged> {
    const { plan, slot } = planned.limitRequest;
    const object = unprovenObject(keyId);
    const limitRequest = { plan, slot, extended: true, itemised: true };
    const second = { ...planned, object, limitRequest };
    const response = await this.#limiters.request(object, planned.lane, limitRequest, invocation);
    if (response !== undefined) return this.#shared.complete(request, second, response, invocation);
    return this.#policy.failsOpen ? { result: {}, receipts: [] } : refused(refusal('LIMITER_UNAVAILABLE'));
  }

  /** Last, so that no more ids are written than the second set admits orders. */
  async #claim(
    { object, limitRequest }: PlannedRequest,
    source: Source,
    charged: Charged,
    invocation: Invocation,
  ): Promise<Charged> {
    const order = limitRequest.order as NonNullable<LimitRequest['order']>;
    const claim = { plan: NO_LIMITS, order, source, extended: true, claimOnly: true };
    const response: LimitResponse | undefined = await this.#limiters.request(
      object,
      'unproven',
      claim,
      invocation,
    );
    const standing = response?.outcome === 'unproven' ? response.standing : 'records-full';
    const claimed = { object, order: { ...order, id: unprovenId(order.id) }, adoptedId: order.id };
    if (standing === 'admitted') return { ...charged, result: { ...charged.result, claimed } };
    await Promise.all(charged.receipts.map((receipt) => this.#limiters.giveBack(receipt, invocation)));
    return refused(REFUSALS[standing] as Refusal);
  }
}

function refused(refusal: Refusal): Charged {
  return { result: { refusal: discreet(refusal) }, receipts: [] };
}
