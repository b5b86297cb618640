// What the holders of streams and the limiter object say to each other. Fields may be added, never removed.

export const LEASE_MS = 50_000;
/** A revoked key's streams must close within 20 s. Every other renewal extends the lease, which bills a row. */
export const RENEW_EVERY_MS = 18_000;
/** How long messages that were drawn ahead may be sent for, counted from when they were asked for. */
export const GRANT_MS = 3000;

/** A place among an account's open streams, of which it may have `most`. */
export interface Slot {
  readonly id: string;
  readonly most?: number | undefined;
}

/** What a renewal does to a slot's lease. Extending it bills a row, so every other renewal only checks. */
export type SlotLease = 'extend' | 'check';

type Payer = 'account' | 'address' | 'unproven';

/** Whose counters a stream was opened on. A server elsewhere knows that only from the name of its slot's holder. */
export function payerOf(holder: string): Payer {
  return holder.slice(0, holder.indexOf(':')) as Payer;
}

export interface QuotaRequest {
  /** Messages that will be sent as soon as this is answered. */
  readonly waiting: number;
  /** How many more to set aside. */
  readonly ahead: number;
  /** Earlier grants that are over, and how much of each was used. */
  readonly settled: readonly { readonly id: string; readonly used: number }[];
}

export interface QuotaResponse {
  /** Of those waiting. */
  readonly admitted: number;
  readonly grant?: { readonly id: string; readonly count: number } | undefined;
  /** If less was given than asked, how long until there may be more. */
  readonly wait_ms: number;
}
