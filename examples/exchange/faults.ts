import type { Answer } from './book.ts';

export interface FaultOptions {
  /** Each answer waits for one of these, drawn at random. */
  readonly latenciesMs?: readonly number[];
  /** The share of requests, from 0 to 1, that get 429. */
  readonly throttleRate?: number;
  /** The share that get 500. */
  readonly errorRate?: number;
  /** The same seed gives the nth request the same delay and fault. */
  readonly seed?: number;
}

export interface Fate {
  readonly delayMs: number;
  /** Takes the place of the book's answer, so the request has no effect. */
  readonly fault: Answer | undefined;
}

/** Returns a function that draws the fate of the next request. */
export function createFaults({
  latenciesMs = [],
  throttleRate = 0,
  errorRate = 0,
  seed = 1,
}: FaultOptions): () => Fate {
  if (!(throttleRate >= 0 && errorRate >= 0 && throttleRate + errorRate <= 1))
    throw new RangeError(
      'The throttle rate and the error rate are shares from 0 to 1, and add up to at most 1.',
    );
  const random = seededRandom(seed);
  return () => {
    const delayMs = latenciesMs[Math.floor(random() * latenciesMs.length)] ?? 0;
    const draw = random();
    if (draw < throttleRate) return { delayMs, fault: [429, { error: 'rate limit exceeded' }] };
    return {
      delayMs,
      fault: draw < throttleRate + errorRate ? [500, { error: 'injected failure' }] : undefined,
    };
  };
}

/** A counter through MurmurHash3's finaliser: even in [0, 1), and repeatable as `Math.random` is not. */
function seededRandom(seed: number): () => number {
  let counter = seed;
  return () => {
    counter = (counter + 0x9e3779b9) | 0;
    let bits = Math.imul(counter ^ (counter >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32;
  };
}
