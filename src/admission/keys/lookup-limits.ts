import { Window } from '../../engine/counters/window.ts';
import { BoundedMap } from '../../runtime/bounded-map.ts';
import type { Lookup } from './record.ts';

const MISSES_PER_MINUTE = 60;
/** A look-up counts once it has missed, so those still under way need a bound of their own. */
const MAX_UNDER_WAY = 256;
const MAX_ADDRESSES = 10_000;

/** One address's look-ups in D1. Those that find a key are free. */
export class LookupLimit {
  /** Past the limit, look-ups wait to share a query, and are not refused. */
  readonly queues: boolean;
  readonly #misses = new Window(60_000);
  #underWay = 0;
  #failedAt = 0;

  constructor(queues: boolean) {
    this.queues = queues;
  }

  /** After D1 has failed this address, it is left alone for as long as `Retry-After` said. */
  isBackingOff(now: number): boolean {
    return now - this.#failedAt < 1000;
  }

  /** How long until another look-up may start: 0 if one may start now. */
  waitMs(now: number): number {
    const wait = this.#misses.fallsToAt(MISSES_PER_MINUTE - 1, now) - now;
    return wait === 0 && this.#underWay >= MAX_UNDER_WAY ? 1000 : wait;
  }

  start(): void {
    this.#underWay++;
  }

  finish(outcome: Lookup['outcome'], now: number): void {
    this.#underWay--;
    if (outcome === 'unknown') this.#misses.add(now, 1, now);
    if (outcome === 'unavailable') this.#failedAt = now;
  }
}

/** Limits, within an isolate, how hard each address can make D1 look for keys that do not exist. */
export class LookupLimits {
  readonly #byAddress = new BoundedMap<string, LookupLimit>(MAX_ADDRESSES);
  readonly #queues: boolean;

  constructor({ queues = false } = {}) {
    this.#queues = queues;
  }

  of(address: string): LookupLimit {
    return this.#byAddress.obtain(address, () => new LookupLimit(this.#queues));
  }
}
