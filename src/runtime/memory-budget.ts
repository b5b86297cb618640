/** A hold that is never released belongs to a request that the runtime has ended. No wait for an origin is this long. */
const LAPSE_MS = 150_000;

/** One request's share of a budget. */
export interface MemoryHold {
  /** Makes the share this many bytes. False, and no change, if the budget has no room for that. */
  resize(bytes: number): boolean;
  /** It is final, since a read that missed its deadline may go on asking for room. */
  release(): void;
}

/** Bounds what an isolate's requests hold between them. A hold that stays at nothing costs nothing. */
export class MemoryBudget {
  readonly #maxBytes: number;
  readonly #shares = new Map<MemoryHold, { readonly bytes: number; readonly at: number }>();

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  hold(): MemoryHold {
    let isReleased = false;
    const hold: MemoryHold = {
      resize: (bytes) => !isReleased && this.#resize(hold, bytes),
      release: () => {
        isReleased = true;
        this.#shares.delete(hold);
      },
    };
    return hold;
  }

  #resize(hold: MemoryHold, bytes: number): boolean {
    const now = Date.now();
    let others = 0;
    for (const [other, share] of this.#shares) {
      if (Math.abs(now - share.at) >= LAPSE_MS) this.#shares.delete(other);
      else if (other !== hold) others += share.bytes;
    }
    if (others + bytes > this.#maxBytes) return false;
    this.#shares.set(hold, { bytes, at: now });
    return true;
  }
}
