import type { Bindings } from '../../protocol/bindings.ts';
import type { StreamAllowance } from '../allowance.ts';

/** Within the shortest time after which an object that gets no event may be evicted, which is 70 s. */
const WAKE_AFTER_MS = 60_000;
/** If the object is restarted, an alarm this far off finds it without a socket, and clears its storage. */
const CLEAR_AFTER_MS = 24 * 3_600_000;

/**
 * In a Durable Object, each event renews the allowances of CPU time and subrequests. A message from either peer is an
 * event. While there is none, an alarm is. An object that has ever set one is billed for storage until it deletes all.
 */
export class RenewedAllowance implements StreamAllowance {
  readonly #storage: DurableObjectStorage;
  #carriedAt = Date.now();
  /** When the alarm is due, once one has been set. */
  #alarmAt: number | undefined;
  #isClosed = false;

  constructor(storage: DurableObjectStorage) {
    this.#storage = storage;
  }

  metered(env: Bindings): Bindings {
    return env;
  }

  countTraffic(): void {
    this.#carriedAt = Date.now();
  }

  countTick(): void {
    const now = Date.now();
    const wakesSoon = this.#alarmAt !== undefined && this.#alarmAt <= now + WAKE_AFTER_MS;
    if (this.#isSilent(now) && !wakesSoon) this.#setAlarm(now);
  }

  /** The alarm has done its work by being an event. It deletes nothing, since every message would wait for that write. */
  noteAlarm(): void {
    const now = Date.now();
    this.#setAlarm(now + (this.#isSilent(now) ? WAKE_AFTER_MS : CLEAR_AFTER_MS));
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    if (this.#alarmAt !== undefined) await this.#storage.deleteAll();
  }

  #isSilent(now: number): boolean {
    return now - this.#carriedAt >= WAKE_AFTER_MS;
  }

  #setAlarm(time: number): void {
    if (this.#isClosed) return;
    this.#alarmAt = time;
    // Unconfirmed, so that no message waits for the write.
    void this.#storage.setAlarm(time, { allowUnconfirmed: true });
  }
}
