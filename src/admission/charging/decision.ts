import { answerToRetry } from '../../enforcement/send-once.ts';
import type { LimitSnapshot } from '../../engine/counters/decision.ts';
import type { Route } from '../../engine/policy/route.ts';
import { type Refusal, refusal, refusalFor } from '../../http/refusal.ts';
import type { LimitResponse } from '../../protocol/limiter.ts';
import type { Caller } from '../callers/caller.ts';
import type { ClaimedOrder } from '../limiter/settle-order.ts';
import type { Verification } from '../signed-keys/reservation.ts';
import type { PlannedRequest } from './planner.ts';
import type { Settlement } from './reservation.ts';

/** What is to become of a request. It goes to the origin unless there is a `refusal` or a `replay`. */
export interface AdmissionResult {
  /** Set if it took a `when` to tell. */
  readonly route?: Route | undefined;
  /** Absent if they could not be identified. */
  readonly caller?: Caller;
  readonly refusal?: Refusal | undefined;
  /** The stored response to an order that was sent before. */
  readonly replay?: Response;
  /** Where the caller's limits stand. Absent when the limiter was not asked or could not answer. */
  readonly snapshot?: LimitSnapshot;
  /** Shadow limits that would have refused it. */
  readonly shadowed?: readonly string[];
  /** What it counts for, or would have. */
  readonly cost?: number;
  /** Set if charges are still to be settled, or places in flight freed. */
  readonly settlement?: Settlement | undefined;
  /** Under signed keys: set if the address is not known to be the owner's. Such a caller is told nothing of the account. */
  readonly unproven?: boolean;
  /** Under signed keys: set if the origin's verdict is to be recorded. */
  readonly verification?: Verification | undefined;
  /** The object that holds a stream's slot, if that is not the caller's own. */
  readonly holder?: string | undefined;
  readonly claimed?: ClaimedOrder | undefined;
}

/** Turns the limiter's response into what the caller gets. Every refusal by a limiter object is worded here. */
export function resultOf(
  { caller, earlyRefusal, limitRequest }: PlannedRequest,
  response: LimitResponse,
): AdmissionResult {
  if (response.outcome === 'blocked')
    return {
      caller,
      refusal: refusal('RATE_LIMIT_EXCEEDED', {
        message: 'Too many requests from this address have been rejected.',
        waitMs: response.waitMs,
      }),
    };
  if (!('standings' in response)) return { caller, refusal: refusal('LIMITER_UNAVAILABLE') };
  const { plan, order } = limitRequest;
  const known = { caller, snapshot: response, cost: plan.cost };
  switch (response.outcome) {
    case 'admitted': {
      const claimed = order && { object: caller.object, order };
      return { ...known, shadowed: response.shadowed, claimed };
    }
    case 'renewed':
      return { caller };
    case 'known': {
      const answer = answerToRetry(response.known);
      return answer instanceof Response ? { ...known, replay: answer } : { ...known, refusal: answer };
    }
    case 'refused':
    case 'too-costly':
      return { ...known, refusal: refusalFor(response, plan.cost) };
    case 'no-slot':
      return { ...known, refusal: refusal('CONNECTION_LIMIT_EXCEEDED') };
    case 'banned':
      return {
        ...known,
        refusal: refusal('TEMPORARILY_RESTRICTED', { waitMs: response.retryAt - response.at }),
      };
    case 'records-full': {
      const message = 'The account has as many order ids on record as can be kept.';
      return {
        ...known,
        refusal: refusal('LIMITER_UNAVAILABLE', { message, waitMs: response.retryAt - response.at }),
      };
    }
    default:
      // A read, or an outcome from a later release: neither admits anything.
      return { ...known, refusal: earlyRefusal ?? refusal('LIMITER_UNAVAILABLE') };
  }
}
