// What the Worker and the limiter object say to each other about signed keys.

import type { Plan } from '../engine/counters/limit.ts';

/** How long an address stays proven after the last request that proved it. */
export const PROOF_MS = 24 * 3_600_000;

/** A key, and the address that it came from. */
export interface Source {
  readonly keyId: string;
  readonly address: string;
}

/** What the origin made of a request from a source. */
export interface Report extends Source {
  /** It rejected a request in this kind of lane. */
  readonly rejected?: 'exit' | 'other' | undefined;
  /** It accepted one on a route that proves. */
  readonly proven?: boolean | undefined;
  /** What that costs the account, if it has not been charged yet. */
  readonly owed?: Plan | undefined;
}

/** Where an order id from an unproven address is kept, so that it cannot stand in the owner's way. */
export function unprovenId(id: string): string {
  // Longer than any id that a caller can send.
  return `${' '.repeat(256)}${id}`;
}
