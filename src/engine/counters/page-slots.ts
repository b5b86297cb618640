/** A page that holds the latest state of no more counters than this is emptied, so that its slot can be used again. */
const SPARSE_COUNTERS = 10;

interface Slot {
  /** The windows that have a part sealed here, and when each part expires. */
  readonly parts: Map<string, number>;
  /** The latest of those times. */
  partsUntil: number;
  /** The counters whose whole state was last sealed here, and when each of those states expires. */
  readonly states: Map<string, number>;
}

/** The places that a journal's pages are stored in, and which of them hold nothing that is still needed. */
export class PageSlots {
  readonly #slots: Slot[] = [];
  readonly #slotOfState = new Map<string, Slot>();

  /** Takes note of a page that has been written over whatever was there. */
  fill(index: number, sealed: readonly { id: string; isWhole: boolean; expiresAt: number }[]): void {
    for (const id of this.#slots[index]?.states.keys() ?? []) this.#slotOfState.delete(id);
    const slot: Slot = { parts: new Map(), partsUntil: 0, states: new Map() };
    this.#slots[index] = slot;
    for (const { id, isWhole, expiresAt } of sealed) {
      if (isWhole) this.#moveState(id, expiresAt, slot);
      else slot.parts.set(id, expiresAt);
    }
    slot.partsUntil = Math.max(0, ...slot.parts.values());
  }

  /** Takes note that these counters have been taken out of a page. */
  remove(index: number, ids: readonly string[]): void {
    const slot = this.#slots[index];
    if (slot === undefined) return;
    for (const id of ids) {
      slot.parts.delete(id);
      if (slot.states.delete(id)) this.#slotOfState.delete(id);
    }
    slot.partsUntil = Math.max(0, ...slot.parts.values());
  }

  /** A slot to write in, and the counters whose state must go with that write, since it is all that is left there. */
  take(now: number): { index: number; carried: string[] } {
    let best = { index: this.#slots.length, carried: [] as string[] };
    let fewest = SPARSE_COUNTERS + 1;
    for (let index = 0; index < this.#slots.length && fewest > 0; index++) {
      const slot = this.#slots[index];
      if (slot !== undefined && slot.partsUntil > now) continue;
      const carried = [...(slot?.states ?? [])].flatMap(([id, expiresAt]) => (expiresAt > now ? id : []));
      if (carried.length >= fewest) continue;
      best = { index, carried };
      fewest = carried.length;
    }
    return best;
  }

  #moveState(id: string, expiresAt: number, slot: Slot): void {
    this.#slotOfState.get(id)?.states.delete(id);
    this.#slotOfState.set(id, slot);
    slot.states.set(id, expiresAt);
  }
}
