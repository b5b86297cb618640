import type { Decision, Reading } from '../core/decision.ts';
import type { Claimed } from '../idempotency/once.ts';
import type { Caller } from './identify.ts';
import { type Refusal, refusal } from './refusal.ts';

/** What is to become of a request. It goes to the origin unless there is an `answer`. */
export interface Ruling {
  readonly caller?: Caller;
  /** Where the caller's limits stand. Absent when the limiter was not asked or could not answer. */
  readonly reading?: Reading;
  /** A refusal, or the stored response to an order that was sent before. */
  readonly answer?: Refusal | Response | undefined;
  /** Shadow limits that would have refused it. */
  readonly shadowed?: readonly string[];
  readonly claimed?: Claimed | undefined;
}

export function refusalFor(decision: Decision, cost: number): Refusal | undefined {
  if (decision.outcome === 'admitted') return undefined;
  const { by } = decision;
  if (decision.outcome === 'refused')
    return refusal('RATE_LIMIT_EXCEEDED', { waitMs: decision.retryAt - decision.at, by });
  const most = decision.standings.find(({ limit }) => limit.name === by)?.limit.requests;
  return refusal('COST_TOO_HIGH', {
    message: `The request costs ${cost}, and the limit ${by} admits at most ${most}.`,
    by,
  });
}
