import { isWaitForPlace } from '../../engine/counters/decision.ts';
import type { LimitRequest, LimitResponse } from '../../protocol/limiter.ts';
import { encodePlan } from '../../protocol/limiter-wire.ts';
import { BoundedMap } from '../../runtime/bounded-map.ts';

const MAX_AGE_MS = 1000;
const MAX_KINDS = 16;

type Repeatable = Extract<LimitResponse, { outcome: 'refused' | 'banned' | 'too-costly' | 'read' }>;

export interface CachedRefusal {
  /** As the object would give it now. */
  readonly response: Repeatable;
  readonly holdsForMs: number;
}

interface Entry {
  readonly response: Repeatable;
  /** On this isolate's clock. It ends early and ages late, so latency never makes it wrong. */
  readonly receivedAt: number;
  readonly until: number;
}

/**
 * The refusals that one account would get again if it asked again. Each is kept until its wait is
 * over or any of its figures would change, and for at most a second.
 */
export class RefusalCache {
  #entries: BoundedMap<string, Entry> | undefined;

  find(request: LimitRequest, now: number): CachedRefusal | undefined {
    if (request.adjustments || request.report || request.claimOnly) return undefined;
    const entry = this.#entries?.get(kindOf(request));
    if (entry === undefined || now < entry.receivedAt || now >= entry.until) return undefined;
    const { response, receivedAt, until } = entry;
    return { response: { ...response, at: response.at + now - receivedAt }, holdsForMs: until - now };
  }

  note(request: LimitRequest, response: LimitResponse, sentAt: number, receivedAt: number): void {
    // Whatever was spent or refunded has changed the figures in the others.
    if (response.outcome === 'admitted' || response.outcome === 'adjusted') this.#entries = undefined;
    if (!isRepeatable(response)) return;
    const changes = response.standings.map(({ resetAt }) => resetAt).filter((time) => time > response.at);
    const holdsUntil = Math.min(
      response.at + MAX_AGE_MS,
      ...changes,
      'retryAt' in response ? response.retryAt : Number.POSITIVE_INFINITY,
    );
    this.#entries ??= new BoundedMap(MAX_KINDS);
    this.#entries.set(kindOf(request), { response, receivedAt, until: sentAt + holdsUntil - response.at });
  }
}

function isRepeatable(response: LimitResponse): response is Repeatable {
  if (response.outcome === 'refused') return !isWaitForPlace(response);
  const { outcome } = response;
  return outcome === 'banned' || outcome === 'too-costly' || outcome === 'read';
}

/** The plan holds the route's and the lane's limits, and the cost. One source's answer is never given to another. */
function kindOf({ plan, readOnly, exit, source }: LimitRequest): string {
  const kind = readOnly || exit ? `${readOnly ? 'read' : 'exit'} ${encodePlan(plan)}` : encodePlan(plan);
  return source === undefined ? kind : `${source.address} ${source.keyId} ${kind}`;
}
