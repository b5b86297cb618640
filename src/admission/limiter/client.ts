import type { Lane } from '../../engine/policy/schema/policy.ts';
import type { Invocation } from '../../protocol/bindings.ts';
import type { LimitRequest, LimitResponse, Penalty } from '../../protocol/limiter.ts';
import { type BatchingRule, CallBatcher, MAX_BATCH_WAIT_MS } from '../../runtime/call-batcher.ts';
import { sleep } from '../../runtime/deadline.ts';
import { type CachedRefusal, RefusalCache } from './refusal-cache.ts';
import { NO_LIMITS, requestLimits } from './stub.ts';

/** A caller within its limits shares calls only when they overlap, and never waits long to do so. */
const USUAL_BATCHING: BatchingRule = { maxCalls: 2, maxWaitMs: 3, lingerMs: 0 };
/** After a call with this many requests, more are sure to follow, so for a while the lane lingers to gather them. */
const BUSY = { requests: 4, forMs: 20 };
const BUSY_BATCHING: BatchingRule = { ...USUAL_BATCHING, lingerMs: 2 };
/** For this long after a refusal, a lane makes one call at a time. */
const THROTTLE_MS = 2000;
const THROTTLED_BATCHING: BatchingRule = { maxCalls: 1, maxWaitMs: MAX_BATCH_WAIT_MS, lingerMs: 0 };
const MAX_LINGER_MS = 250;
const REPORT_AFTER_MS = 1000;

const NOT_REFUSALS = new Set<LimitResponse['outcome']>(['admitted', 'renewed', 'adjusted', 'stale']);

/**
 * What shares calls: a lane's requests, an account's adjustments, all that is asked of shared limits, or under
 * signed keys what comes from addresses that are not known to be the owner's.
 */
export type Channel = Lane | 'adjustments' | 'shared' | 'unproven' | 'unproven-exits';

/** Anybody can cause these calls, so they keep to a pace that the object sets. */
export const PACED = new Set<Channel>(['shared', 'unproven', 'unproven-exits']);

let isolateId: string | undefined;

interface ChannelState {
  readonly batcher: CallBatcher<LimitRequest, LimitResponse>;
  throttledUntil: number;
  busyUntil: number;
  /** How far apart a shared object wants calls, and when the last one left. */
  paceMs: number;
  sentAt: number;
}

/**
 * An isolate's client for one limiter object. It keeps a flooding key from overloading the object that
 * its own cancels must reach: refusals are repeated from a cache, and requests that overlap share a call.
 */
export class LimiterClient {
  readonly #object: string;
  readonly #refusals = new RefusalCache();
  readonly #basic: Partial<Record<Channel, ChannelState>> = {};
  /** Kept apart, so that an object which cannot take these still answers the others. */
  readonly #extended: Partial<Record<Channel, ChannelState>> = {};
  /** Refusals from the cache that the object has yet to count toward a ban, and since when. */
  #unreported = 0;
  #unreportedSince = 0;
  /** As of the object's last refusal. */
  #refusalsUntilBan = 0;

  constructor(object: string) {
    this.#object = object;
  }

  request(
    channel: Channel,
    request: LimitRequest,
    invocation: Invocation,
  ): LimitResponse | Promise<LimitResponse> {
    const states = request.extended ? this.#extended : this.#basic;
    states[channel] ??= { batcher: new CallBatcher(), throttledUntil: 0, busyUntil: 0, paceMs: 0, sentAt: 0 };
    const state = states[channel];
    const now = Date.now();
    const throttled = now < state.throttledUntil;
    const cached = throttled && !request.slot?.renewal ? this.#refusals.find(request, now) : undefined;
    if (cached !== undefined && this.#mayRepeat(cached.response, request, invocation)) return cached.response;

    const rule =
      pacedBatching(state, now) ??
      (throttled ? throttledBatching(request, cached) : usualBatching(request, state, now));
    const send = (requests: LimitRequest[]): Promise<LimitResponse[]> =>
      this.#send(requests, channel, state, invocation);
    return state.batcher.call(request, rule, send, invocation.context);
  }

  /** Whether the cached refusal may be given in the object's place. If so, it is counted toward a ban. */
  #mayRepeat({ outcome }: LimitResponse, { order, penalty }: LimitRequest, invocation: Invocation): boolean {
    // Only the object knows whether an order's id is one to replay.
    if (order !== undefined) return false;
    if (outcome === 'banned') return penalty !== undefined;
    if (outcome !== 'refused' || penalty === undefined) return true;
    // The refusal that earns a ban has to come from the object.
    if (this.#unreported + 1 >= this.#refusalsUntilBan) return false;
    if (this.#unreported++ === 0) {
      this.#unreportedSince = Date.now();
      invocation.context.waitUntil(this.#reportLater(penalty, invocation).catch(() => {}));
    }
    return true;
  }

  /** Tells the object of the refusals, unless another call has carried them by then. */
  async #reportLater(penalty: Penalty, { env }: Invocation): Promise<void> {
    const since = this.#unreportedSince;
    await sleep(REPORT_AFTER_MS);
    if (this.#unreported === 0 || this.#unreportedSince !== since) return;
    const request: LimitRequest = { plan: NO_LIMITS, readOnly: true, penalty };
    await requestLimits(env, this.#object, [this.#withUnreported(request)]);
  }

  #withUnreported(request: LimitRequest): LimitRequest {
    const refused = { count: this.#unreported, agoMs: Math.max(0, Date.now() - this.#unreportedSince) };
    this.#refusalsUntilBan -= this.#unreported;
    this.#unreported = 0;
    return { ...request, refused };
  }

  async #send(
    requests: LimitRequest[],
    channel: Channel,
    state: ChannelState,
    { env }: Invocation,
  ): Promise<LimitResponse[]> {
    const sentAt = Date.now();
    if (requests.length >= BUSY.requests) state.busyUntil = sentAt + BUSY.forMs;
    if (this.#unreported > 0 && requests[0]?.penalty)
      requests[0] = this.#withUnreported(requests[0] as LimitRequest);
    state.sentAt = sentAt;
    isolateId ??= crypto.randomUUID();
    const { responses, paceMs } = await requestLimits(
      env,
      this.#object,
      requests,
      PACED.has(channel) ? isolateId : undefined,
    );
    state.paceMs = paceMs;
    const now = Date.now();
    for (const [index, response] of responses.entries()) {
      this.#refusals.note(requests[index] as LimitRequest, response, sentAt, now);
      if (!NOT_REFUSALS.has(response.outcome)) state.throttledUntil = now + THROTTLE_MS;
      if (response.outcome === 'refused') this.#refusalsUntilBan = response.spare ?? 0;
    }
    return responses;
  }
}

/** One call a pace, whether or not the last has been answered. */
function pacedBatching({ paceMs, sentAt }: ChannelState, now: number): BatchingRule | undefined {
  if (paceMs === 0) return undefined;
  const lingerMs = Math.min(paceMs, Math.max(0, sentAt + paceMs - now));
  return { maxCalls: Number.POSITIVE_INFINITY, maxWaitMs: MAX_BATCH_WAIT_MS, lingerMs };
}

function usualBatching({ exit }: LimitRequest, { busyUntil }: ChannelState, now: number): BatchingRule {
  return now < busyUntil && !exit ? BUSY_BATCHING : USUAL_BATCHING;
}

/** An order that will be refused unless its id is known loses nothing by lingering while that refusal holds. */
function throttledBatching({ order }: LimitRequest, cached: CachedRefusal | undefined): BatchingRule {
  if (order === undefined || cached === undefined) return THROTTLED_BATCHING;
  return { ...THROTTLED_BATCHING, lingerMs: Math.min(cached.holdsForMs, MAX_LINGER_MS) };
}
