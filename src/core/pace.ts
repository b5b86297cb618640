import type { Counter, Limit } from './limit.ts';

/**
 * A paced limit (the generic cell rate algorithm): one request per `windowMs / requests`, up to
 * `jitterMs` early. Being early does not move the schedule, so the long-run rate is exact.
 */
export class Pace implements Counter {
  readonly windowMs: number;
  /** The next request is due at `due + part / requests` ms. Whole numbers keep thirds from drifting. */
  due: number;
  part: number;

  constructor(windowMs: number, due = 0, part = 0) {
    this.windowMs = windowMs;
    this.due = due;
    this.part = part;
  }

  get expiresAt(): number {
    return this.due + Math.sign(this.part);
  }

  readyAt(limit: Limit, _cost: number, now: number): number {
    return Math.max(now, this.expiresAt - (limit.jitterMs ?? 0));
  }

  remaining(limit: Limit, now: number): number {
    return this.#room(limit, this.#lead(limit, now));
  }

  resetAt(limit: Limit, now: number): number {
    const lead = this.#lead(limit, now);
    const room = this.#room(limit, lead);
    if (room === this.#room(limit, 0)) return now;
    return now + Math.ceil((lead + room * this.windowMs) / limit.requests) - (limit.jitterMs ?? 0);
  }

  charge(limit: Limit, cost: number, now: number): void {
    const lead = this.#lead(limit, now) + cost * this.windowMs;
    this.due = now + Math.floor(lead / limit.requests);
    this.part = lead % limit.requests;
  }

  /** How far the schedule is ahead of `now`, in units of `1 / requests` ms. */
  #lead(limit: Limit, now: number): number {
    if (this.expiresAt <= now) return 0;
    // `part` may date from a higher limit, and never stands for more than a millisecond.
    return (this.due - now) * limit.requests + Math.min(this.part, limit.requests);
  }

  /** How many single requests would pass at once. */
  #room(limit: Limit, lead: number): number {
    const slack = (limit.jitterMs ?? 0) * limit.requests - lead;
    return slack < 0 || limit.requests === 0 ? 0 : 1 + Math.floor(slack / this.windowMs);
  }
}
