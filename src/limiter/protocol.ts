// What the Worker and the limiter object say to each other. After a deploy new Workers call old
// objects for minutes, so fields may be added here but never removed or given a new meaning.

import type { Decision, Reading } from '../core/decision.ts';
import type { Plan } from '../core/limit.ts';

/** The longest that an isolate may go on using a key's record while D1 cannot be reached. */
export const MAX_RECORD_AGE_MS = 24 * 3_600_000;

/** The versions of a key and of its account. */
export interface Revisions {
  readonly keyId: string;
  readonly key: number;
  readonly account: number;
}

export interface Ask {
  readonly plan: Plan;
  /** What the plan was made from. The object turns the ask back if it has been told of newer. */
  readonly revisions?: Revisions;
  /** Report where the limits stand, and charge nothing. */
  readonly readOnly?: boolean;
}

export type Verdict =
  | Decision
  | ({ readonly outcome: 'read' } & Reading)
  | { readonly outcome: 'stale'; readonly current: Revisions };
