import type { Tier } from '../policy/policy.ts';
import type { PartialFacts } from './partial-scope.ts';

export interface Question extends Omit<PartialFacts, 'caller'> {
  /** Absent for a caller without a key. */
  readonly tier?: Tier | undefined;
  readonly account?: string | undefined;
  /** A `GET` is a WebSocket's upgrade, as its headers can say too. */
  readonly isSocket?: boolean;
}
