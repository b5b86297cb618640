/**
 * The runtime takes messages of up to 32 MiB, and such a text may fill 64 MiB of an isolate's 128 MB before it can be
 * refused. This leaves room for one beside the gateway's code and caches, and lets an origin's largest message pass.
 */
const MAX_TOTAL_BYTES = 36 << 20;
/** A living stream reports every second, so one that has not for this long died with its invocation. */
const FORGET_AFTER_MS = 60_000;

interface Backlog {
  readonly bytes: number;
  readonly at: number;
}

/** The bytes that streams hold in memory, bounded together. Past the bound, those that hold the most must go. */
export class Backlogs {
  readonly #reports = new Map<object, Backlog>();
  readonly #evicted = new WeakSet<object>();
  #total = 0;

  /** Whether a stream that can stop reading should. */
  get isCrowded(): boolean {
    return this.#total > MAX_TOTAL_BYTES / 2;
  }

  /** Records what a stream holds, and says whether it may go on. Only its own invocation can close it. */
  hold(stream: object, bytes: number, now: number): boolean {
    if (this.#evicted.has(stream)) return false;
    if (bytes === 0) {
      this.release(stream);
      return true;
    }
    // Replaced where it is: to delete it first would have the map rebuild its table with each message.
    this.#total += bytes - (this.#reports.get(stream)?.bytes ?? 0);
    this.#reports.set(stream, { bytes, at: now });
    if (this.#total > MAX_TOTAL_BYTES) this.#makeRoom(now);
    return !this.#evicted.has(stream);
  }

  release(stream: object): void {
    this.#total -= this.#reports.get(stream)?.bytes ?? 0;
    this.#reports.delete(stream);
  }

  #makeRoom(now: number): void {
    for (const [stream, { at }] of this.#reports) if (now - at >= FORGET_AFTER_MS) this.release(stream);
    for (const [stream] of [...this.#reports].sort(([, a], [, b]) => b.bytes - a.bytes)) {
      if (this.#total <= MAX_TOTAL_BYTES) return;
      this.#evicted.add(stream);
      this.release(stream);
    }
  }
}

/** Memory belongs to the isolate, whatever gateways and policies it runs. */
export const isolateBacklogs = new Backlogs();
