import {
  LEASE_MS,
  type QuotaRequest,
  type QuotaResponse,
  RENEW_EVERY_MS,
  type SlotLease,
} from '../protocol/streams.ts';
import type { MessagePool, QuotaSource } from './message-pool.ts';

const TICK_MS = 1000;
const RETRY_RENEWAL_MS = 5000;
/** How long a reader may make no progress. */
export const MAX_STALL_MS = 30_000;
/** How long messages that are waiting for quota may go on being delivered after their client has gone. */
const DRAIN_MS = 10_000;
/** Failing open, messages go on under a grant that no limiter made, so that each does not wait for a call to fail. */
const OUTAGE_GRANT = { id: '', count: 10_000 };

/** Why the gateway ends a stream, with the WebSocket close code for each. */
export const CLOSE_CODES = {
  API_KEY_INVALID: 1008,
  ADDRESS_NOT_ALLOWED: 1008,
  LANE_NOT_ALLOWED: 1008,
  SLOW_READER: 1008,
  IDLE_TIMEOUT: 1008,
  TOO_MANY_REFUSALS: 1008,
  LOGIN_REJECTED: 1008,
  LOGIN_TIMEOUT: 1008,
  LOGIN_WITHOUT_SLOT: 1008,
  MESSAGE_TOO_LARGE: 1009,
  MALFORMED_MESSAGE: 1002,
  RECONNECT_REQUIRED: 1012,
  API_KEY_CHANGED: 1013,
  MESSAGE_BUFFER_FULL: 1013,
  CONNECTION_LIMIT_EXCEEDED: 1013,
  LIMITER_UNAVAILABLE: 1013,
} as const;

export type CloseReason = keyof typeof CLOSE_CODES;

/** Counts the work that a stream causes. */
export interface Meter {
  countTick(): void;
  countTraffic(messages: number, bytes: number): void;
}

/** How a stream reaches the limiter, from the Worker or from elsewhere. */
export interface LeaseTransport {
  /** Nothing if the stream may go on, or why not. */
  renew(lease: SlotLease): Promise<CloseReason | undefined>;
  release(reason: CloseReason | undefined): Promise<unknown>;
  draw(request: QuotaRequest): Promise<QuotaResponse>;
  background(work: Promise<unknown>): void;
  /** Called every second while the stream is open. */
  tick?(): void;
  /** Absent when messages are not limited. It can change, with the tier or the policy. */
  readonly pool: MessagePool | undefined;
  readonly failsOpen: boolean;
  /** How long a socket's client may send nothing. It can change, with the tier or the policy. */
  readonly idleMs?: number | undefined;
  /** Absent where the runtime sets no bound on a stream's work. */
  readonly meter?: Meter;
}

/** One open stream, of any protocol: keeps its slot leased, and gets quota for its messages. */
export class StreamLease implements QuotaSource {
  /** Called once, if it is the gateway that ends the stream. */
  onEnd: (reason: CloseReason) => void = () => {};
  /** Called every second while it is open. */
  onTick: (now: number) => void = () => {};
  readonly #transport: LeaseTransport;
  readonly #timer = setInterval(() => this.#tick(), TICK_MS);
  readonly #stalls = new Set<{ readonly since: number }>();
  #state: 'open' | 'draining' | 'ended' = 'open';
  #renewedAt = Date.now();
  #renewAt = this.#renewedAt + RENEW_EVERY_MS;
  #renewal: Promise<void> = Promise.resolve();
  #heardAt: number | undefined;
  #onDrained: () => void = () => {};

  constructor(transport: LeaseTransport) {
    this.#transport = transport;
  }

  get ended(): boolean {
    return this.#state === 'ended';
  }

  get isLimited(): boolean {
    return this.#transport.pool !== undefined;
  }

  /** How many of `count` messages may go without waiting. */
  takeNow(count: number): number {
    return this.#transport.pool?.takeNow(count, this) ?? count;
  }

  /** Waits until some of `count` messages may go, and says how many. Gives 0 if the stream ends first. */
  async take(count: number): Promise<number> {
    if (this.ended) return 0;
    return this.#transport.pool?.take(count, this) ?? count;
  }

  /** Awaits a write, and ends the stream if its reader takes nothing for too long. */
  async written(write: Promise<unknown>): Promise<void> {
    const stall = { since: Date.now() };
    this.#stalls.add(stall);
    await write.finally(() => this.#stalls.delete(stall));
  }

  /** Notes that the client has sent something. A stream is timed for silence only from the first call. */
  heard(): void {
    this.#heardAt = Date.now();
  }

  /** Counts what has been relayed, in either direction. */
  carried(messages: number, bytes: number): void {
    this.#transport.meter?.countTraffic(messages, bytes);
  }

  /** Frees the slot of a client that can send no more. What it has sent can get quota for a while yet. */
  drain(reason?: CloseReason): void {
    if (this.#state !== 'open') return;
    this.#free(reason);
    const deadline = setTimeout(() => this.end('MESSAGE_BUFFER_FULL'), DRAIN_MS);
    const drained = new Promise<void>((resolve) => (this.#onDrained = resolve));
    this.background(drained.then(() => clearTimeout(deadline)));
  }

  /** Has the stream go on under another lease, unless it has ended meanwhile. This slot is freed, if that is on another. */
  handOver(next: StreamLease, { keepsSlot }: { readonly keepsSlot: boolean }): void {
    next.onEnd = this.onEnd;
    next.onTick = this.onTick;
    next.#heardAt = this.#heardAt;
    if (this.ended) next.end();
    else if (this.#state === 'draining') next.drain();
    else if (keepsSlot) this.#stopRenewing();
    this.end();
  }

  /** Without a `reason`, one of the peers closed it. */
  end(reason?: CloseReason): void {
    if (this.ended) return;
    if (this.#state === 'open') this.#free(reason);
    this.#state = 'ended';
    if (reason !== undefined) this.onEnd(reason);
    this.#onDrained();
  }

  draw(request: QuotaRequest): Promise<QuotaResponse> {
    const response = this.#transport.draw(request);
    if (!this.#transport.failsOpen) return response;
    return response.catch(() => ({ admitted: request.waiting, grant: OUTAGE_GRANT, wait_ms: 0 }));
  }

  background(work: Promise<unknown>): void {
    this.#transport.background(work);
  }

  #stopRenewing(): void {
    this.#state = 'draining';
    clearInterval(this.#timer);
  }

  #free(reason: CloseReason | undefined): void {
    this.#stopRenewing();
    // After any renewal under way, which would otherwise take the slot again.
    this.background(this.#renewal.then(() => this.#transport.release(reason)).catch(() => {}));
  }

  #tick(): void {
    const now = Date.now();
    this.#transport.meter?.countTick();
    this.#transport.tick?.();
    this.onTick(now);
    if ([...this.#stalls].some(({ since }) => now - since >= MAX_STALL_MS)) this.end('SLOW_READER');
    if (now - (this.#heardAt ?? now) >= (this.#transport.idleMs ?? Infinity)) this.end('IDLE_TIMEOUT');
    if (this.#state === 'open' && now >= this.#renewAt) this.#renewal = this.#renew(now);
  }

  async #renew(now: number): Promise<void> {
    this.#renewAt = now + RENEW_EVERY_MS;
    const leaseEndsAt = this.#renewedAt + LEASE_MS;
    // Failing open, a lost renewal looks like a good one and is not retried, so each one extends the lease.
    const checkOnly = !this.#transport.failsOpen && this.#renewAt + 2 * RETRY_RENEWAL_MS < leaseEndsAt;
    const refused = await this.#transport
      .renew(checkOnly ? 'check' : 'extend')
      .catch((): CloseReason => 'LIMITER_UNAVAILABLE');
    if (refused === undefined && !checkOnly) this.#renewedAt = now;
    if (refused === undefined) return;
    if (refused !== 'LIMITER_UNAVAILABLE') return this.end(refused);
    // An outage is sat out for as long as the lease lasts. Past that, the slot may be somebody else's.
    if (!checkOnly && now < leaseEndsAt) this.#renewAt = now + RETRY_RENEWAL_MS;
    if (!this.#transport.failsOpen && now + RETRY_RENEWAL_MS >= leaseEndsAt) this.end(refused);
  }
}
