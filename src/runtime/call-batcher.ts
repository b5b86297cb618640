import type { Background } from './background.ts';
import { sleep, withDeadline } from './deadline.ts';

const MAX_BATCH_SIZE = 256;
/** A call older than this holds nobody up: the request that sent it may have died. */
export const MAX_BATCH_WAIT_MS = 1000;

export interface BatchingRule {
  /** How many calls may be under way before items start to wait and share one. */
  readonly maxCalls: number;
  /** How long they wait at most, up to `MAX_BATCH_WAIT_MS`. */
  readonly maxWaitMs: number;
  /** How long this item may linger even when a call is free, to share it with more. */
  readonly lingerMs: number;
}

type Send<Item, Result> = (items: Item[]) => Promise<Result[]>;

/** Items that wait to go in one call. It leaves once a call is free and it has stopped lingering. */
interface Batch<Item, Result> {
  readonly items: Item[];
  /** One for each item, made by the request that waits for it. */
  readonly results: PromiseWithResolvers<Result>[];
  readonly openedAt: number;
  readonly stopLingering: () => void;
  readonly onCallFree: () => void;
}

/**
 * Bounds the calls under way to one object. What comes meanwhile goes together in the next.
 *
 * The request that sends a call is kept alive until it is answered, even if its client goes. The others share
 * only plain data, and each must wait under a deadline of its own. Without that timer, workerd takes it to be hung.
 */
export class CallBatcher<Item, Result> {
  readonly #underWay = new Set<{ readonly sentAt: number }>();
  #waiting: Batch<Item, Result> | undefined;

  call(item: Item, rule: BatchingRule, send: Send<Item, Result>, background: Background): Promise<Result> {
    const now = Date.now();
    const abandoned = this.#waiting !== undefined && now - this.#waiting.openedAt > 2 * MAX_BATCH_WAIT_MS;
    // To await another request's promise costs more than twice what it does to have that request resolve one's own.
    const result = Promise.withResolvers<Result>();
    if (this.#waiting === undefined || abandoned) {
      const callIsFree = this.#countUnderWay(now) < rule.maxCalls;
      if (callIsFree && rule.lingerMs === 0) {
        background.waitUntil(this.#send([item], [result], send));
        return result.promise;
      }
      this.#waiting = this.#openBatch(rule, send, now, background);
      if (callIsFree) this.#waiting.onCallFree();
    }
    const batch = this.#waiting;
    batch.results.push(result);
    const full = batch.items.push(item) === MAX_BATCH_SIZE;
    if (full || rule.lingerMs === 0) batch.stopLingering();
    if (full) {
      this.#waiting = undefined;
      batch.onCallFree();
    }
    return result.promise;
  }

  #countUnderWay(now: number): number {
    for (const call of this.#underWay) {
      if (now - call.sentAt > MAX_BATCH_WAIT_MS) this.#underWay.delete(call);
    }
    return this.#underWay.size;
  }

  #openBatch(
    { lingerMs, maxWaitMs }: BatchingRule,
    send: Send<Item, Result>,
    openedAt: number,
    background: Background,
  ): Batch<Item, Result> {
    const hurried = Promise.withResolvers<void>();
    const callFree = Promise.withResolvers<void>();
    const lingered = lingerMs === 0 ? undefined : Promise.race([sleep(lingerMs), hurried.promise]);
    const items: Item[] = [];
    const results: Batch<Item, Result>['results'] = [];
    const leave = (): Promise<void> => {
      if (this.#waiting?.items === items) this.#waiting = undefined;
      return this.#send(items, results, send);
    };
    background.waitUntil(
      withDeadline(Promise.all([callFree.promise, lingered]), maxWaitMs).then(leave, leave),
    );
    return { items, results, openedAt, stopLingering: hurried.resolve, onCallFree: callFree.resolve };
  }

  /** It never rejects. */
  async #send(
    items: Item[],
    results: Batch<Item, Result>['results'],
    send: Send<Item, Result>,
  ): Promise<void> {
    const call = { sentAt: Date.now() };
    this.#underWay.add(call);
    try {
      const answers = await send(items);
      for (const [index, { resolve }] of results.entries()) resolve(answers[index] as Result);
    } catch (error) {
      for (const { reject } of results) reject(error);
    } finally {
      this.#underWay.delete(call);
      this.#waiting?.onCallFree();
    }
  }
}
