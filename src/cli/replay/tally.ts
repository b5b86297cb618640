import { createHash } from 'node:crypto';
import { detached } from './detached.ts';
import type { Judgement } from './judge.ts';
import type { LoggedRequest } from './logged-request.ts';
import type { Gap } from './pricing.ts';
import { compare } from './reorder.ts';

export const MAX_TRACKED_CALLERS = 10_000;

export interface LimitCount {
  readonly limit: string;
  readonly route: string;
  readonly shadow: boolean;
  refused: number;
}

export interface GapCount extends Gap {
  readonly route: string;
  requests: number;
}

export interface CallerCount {
  readonly caller: string;
  readonly refused: number;
  readonly shadow_refused: number;
  readonly first: string;
  readonly last: string;
  /** Refusals by the name of the limit, most first. */
  readonly limits: Record<string, number>;
}

export interface Totals {
  readonly requests: number;
  readonly admitted: number;
  readonly refused: number;
  /** Neither admitted nor refused, since the log does not say which route they are on. */
  readonly unjudged: number;
  /** What the log does not say enough to judge. */
  readonly gaps: readonly GapCount[];
  /** Admitted, but a shadow limit would have refused them. */
  readonly shadow_refused: number;
  /** Requests without a key whose address was treated as one. */
  readonly stand_ins: number;
  readonly from: string | null;
  readonly to: string | null;
  readonly limits: readonly LimitCount[];
  readonly callers: readonly CallerCount[];
  /** False once little-refused callers had to be forgotten. Callers' counts are then lower bounds. */
  readonly callers_exact: boolean;
}

interface Tracked {
  readonly id: string;
  readonly first: number;
  readonly limits: Map<string, number>;
  last: number;
  refused: number;
  shadowed: number;
}

/** Counts verdicts in bounded memory: the policy bounds the limits, and only the most refused callers are kept. */
export class Tally {
  readonly #counts = { requests: 0, admitted: 0, refused: 0, unjudged: 0, shadow_refused: 0, stand_ins: 0 };
  readonly #gaps = new Map<string, GapCount>();
  readonly #limits = new Map<string, LimitCount>();
  readonly #callers = new Map<string, Tracked>();
  #exact = true;
  #from: number | undefined;
  #to = 0;

  add(request: LoggedRequest, { admitted, limits, gaps }: Judgement): void {
    this.#counts.requests++;
    if (request.kind === 'stand-in') this.#counts.stand_ins++;
    this.#from ??= request.time;
    this.#to = request.time;
    if (gaps !== undefined) this.#addGaps(request.route.name, gaps);
    if (admitted === null) {
      this.#counts.unjudged++;
      return;
    }
    this.#counts[admitted ? 'admitted' : 'refused']++;
    if (limits.length === 0) return;

    if (admitted) this.#counts.shadow_refused++;
    const caller = this.#track(request);
    caller[admitted ? 'shadowed' : 'refused']++;
    caller.last = request.time;
    for (const limit of limits) {
      caller.limits.set(limit, (caller.limits.get(limit) ?? 0) + 1);
      const route = request.route.name;
      const id = `${limit} ${route}`;
      const count = this.#limits.get(id) ?? { limit, route, shadow: admitted, refused: 0 };
      if (count.refused++ === 0) this.#limits.set(id, count);
    }
  }

  totals(top: number): Totals {
    const limits = [...this.#limits].sort(([idA, a], [idB, b]) => b.refused - a.refused || compare(idA, idB));
    return {
      ...this.#counts,
      from: this.#from === undefined ? null : iso(this.#from),
      to: this.#from === undefined ? null : iso(this.#to),
      limits: limits.map(([, count]) => count),
      gaps: [...this.#gaps]
        .sort(([idA, a], [idB, b]) => b.requests - a.requests || compare(idA, idB))
        .map(([, count]) => count),
      callers: this.#ranked().slice(0, top).map(toCallerCount),
      callers_exact: this.#exact,
    };
  }

  #addGaps(route: string, gaps: readonly Gap[]): void {
    for (const gap of gaps) {
      const id = `${gap.limit} ${gap.needs} ${gap.effect} ${route}`;
      const count = this.#gaps.get(id) ?? { route, ...gap, requests: 0 };
      if (count.requests++ === 0) this.#gaps.set(id, count);
    }
  }

  #track({ kind, name, time }: LoggedRequest): Tracked {
    const id = `${kind === 'stand-in' ? 'address' : kind} ${name}`;
    const known = this.#callers.get(id);
    if (known !== undefined) return known;
    if (this.#callers.size >= 2 * MAX_TRACKED_CALLERS) {
      for (const dropped of this.#ranked().slice(MAX_TRACKED_CALLERS)) this.#callers.delete(dropped.id);
      this.#exact = false;
    }
    const caller = { id: detached(id), first: time, last: time, limits: new Map(), refused: 0, shadowed: 0 };
    this.#callers.set(caller.id, caller);
    return caller;
  }

  #ranked(): Tracked[] {
    return [...this.#callers.values()].sort(
      (a, b) => b.refused + b.shadowed - (a.refused + a.shadowed) || compare(a.id, b.id),
    );
  }
}

function toCallerCount({ id, refused, shadowed, first, last, limits }: Tracked): CallerCount {
  const digest = (key: string): string => createHash('sha256').update(key).digest('hex').slice(0, 12);
  return {
    caller: id.startsWith('key ') ? `key ${digest(id.slice('key '.length))}` : id,
    refused,
    shadow_refused: shadowed,
    first: iso(first),
    last: iso(last),
    limits: Object.fromEntries([...limits].sort(([, a], [, b]) => b - a)),
  };
}

function iso(time: number): string {
  return new Date(time).toISOString();
}
