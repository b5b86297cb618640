// What the Worker and the limiter object say to each other. After a deploy new Workers call old
// objects for minutes, so fields may be added here but never removed or given a new meaning.

import type { Admitted, Charge, LimitSnapshot, Refused, TooCostly } from '../engine/counters/decision.ts';
import type { Plan } from '../engine/counters/limit.ts';
import type { Report, Source } from './signed-keys.ts';
import type { SlotRequest } from './streams.ts';

/** The longest that an isolate may go on using a key's record while D1 cannot be reached. */
export const MAX_RECORD_AGE_MS = 24 * 3_600_000;

/** The versions of a key and of its account. */
export interface Revisions {
  readonly keyId: string;
  readonly key: number;
  readonly account: number;
}

export interface Penalty {
  readonly refusals: number;
  readonly windowMs: number;
  readonly banMs: number;
}

export interface OrderClaim {
  readonly id: string;
  /** Of the request's bytes, and of what it says. It is the same order if either matches. */
  readonly fingerprint: string;
  readonly canonical?: string;
  /** Tells this request's claim from another's. */
  readonly token: string;
  /** If it is not settled by then, its outcome is unknown. */
  readonly answerWithinMs: number;
}

/** With these the origin says that it did not act on an order, so its id is given back. */
export const TURNED_AWAY: ReadonlySet<number> = new Set([401, 403, 408, 425, 429]);

/** Of a stored response's body and its headers as JSON, together. */
export const MAX_STORED_BYTES = 64 << 10;

export interface StoredResponse {
  readonly status: number;
  readonly headers: [string, string][];
  readonly body: ArrayBuffer;
}

/** How an order ended. An unknown outcome has a `status` if only the response's content was lost. */
type Ended =
  | { readonly state: 'answered'; readonly response: StoredResponse }
  | { readonly state: 'unknown'; readonly status?: number };

export type KnownOrder = Ended | { readonly state: 'in-progress' } | { readonly state: 'reused' };

/** `unsent` gives the id back. */
export type OrderOutcome = Ended | { readonly state: 'unsent' };

export interface OrderSettlement {
  readonly id: string;
  readonly token: string;
  readonly outcome: OrderOutcome;
  /** The id that the record takes from now on, unless another order has it. */
  readonly adoptedId?: string | undefined;
}

/** What an earlier charge is to come to. A place in flight is freed by 0, and kept for longer by 1. */
export interface Adjustment {
  readonly charge: Charge;
  readonly cost: number;
}

export interface LimitRequest {
  readonly plan: Plan;
  /** What the plan was made from. The object turns the request back if it has been told of newer. */
  readonly revisions?: Revisions | undefined;
  /** Report where the limits stand, and charge nothing. */
  readonly readOnly?: boolean;
  /** A cancel or heartbeat, which no ban stops. */
  readonly exit?: boolean;
  /** Looked up first, and claimed if the request is admitted. */
  readonly order?: OrderClaim | undefined;
  /** Taken if the request is admitted. */
  readonly slot?: SlotRequest | undefined;
  readonly penalty?: Penalty | undefined;
  /** Refusals that the isolate repeated from memory, the first of them this long ago. */
  readonly refused?: { readonly count: number; readonly agoMs: number };
  /** It goes to `decide`, as all must that use a field below this one, or a limit that is not basic. */
  readonly extended?: boolean | undefined;
  /** If it is admitted, the response lists its charges. */
  readonly itemised?: boolean | undefined;
  /** It asks for nothing but these. */
  readonly adjustments?: readonly Adjustment[];
  /** Under signed keys. Unless that address is proven for that key, the account is charged nothing. */
  readonly source?: Source | undefined;
  /** It has been admitted as unproven, and only claims `order`. */
  readonly claimOnly?: boolean;
  /** It asks for nothing but this to be noted. */
  readonly report?: Report;
}

/** What a request from an address that is not proven gets. It says nothing of the account. */
export interface Unproven {
  readonly outcome: 'unproven';
  /** An exit is `admitted`, and other requests at best `fit`: they have a second set of counters to pass. */
  readonly standing: 'admitted' | 'fits' | 'refused' | 'too-costly' | 'known' | 'records-full';
  readonly charges?: readonly Charge[] | undefined;
}

/** With a source that is proven, it says when that was last recorded. */
export type LimitResponse = Answer & { readonly provenAt?: number };

type Answer =
  | Unproven
  /** The origin has rejected too many of the source's requests. */
  | { readonly outcome: 'blocked'; readonly waitMs: number }
  | Admitted
  | TooCostly
  /** Under a penalty, `spare` is how many more refusals would earn a ban. */
  | (Refused & { readonly spare?: number })
  | (LimitSnapshot & { readonly outcome: 'read' })
  | (LimitSnapshot & { readonly outcome: 'renewed' | 'no-slot' })
  | (LimitSnapshot & { readonly outcome: 'known'; readonly known: KnownOrder })
  | (LimitSnapshot & { readonly outcome: 'banned'; readonly retryAt: number })
  | (LimitSnapshot & { readonly outcome: 'records-full'; readonly retryAt: number })
  | { readonly outcome: 'adjusted' }
  | { readonly outcome: 'stale'; readonly current: Revisions };

/** JSON text, unless one of them carries a stored response, whose body is binary. */
export type EncodedResponses = string | LimitResponse[];

export interface Decided {
  readonly responses: EncodedResponses;
  /** How long the isolate is to leave between its calls. */
  readonly paceMs: number;
}

export interface AccountStatus extends LimitSnapshot {
  readonly connections: number;
  readonly bannedUntil: number;
  /** Absent from an object of release 0.1.0, whose standings hold only for basic limits. */
  readonly extended?: true;
}
