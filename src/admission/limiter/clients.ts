import type { Charge } from '../../engine/counters/decision.ts';
import type { Invocation } from '../../protocol/bindings.ts';
import type { Adjustment, LimitRequest, LimitResponse } from '../../protocol/limiter.ts';
import { unprovenId } from '../../protocol/signed-keys.ts';
import { BoundedMap } from '../../runtime/bounded-map.ts';
import { withDeadline } from '../../runtime/deadline.ts';
import { withLateDeadline } from '../../runtime/late-deadline.ts';
import { type QuietLog, reasonOf } from '../../runtime/log.ts';
import { isOverload } from '../../runtime/overload.ts';
import type { UsageRecorder } from '../usage/recorder.ts';
import { type Channel, LimiterClient, PACED } from './client.ts';
import { settleOrder } from './settle-order.ts';
import { callLimiter, LIMITER_DEADLINE_MS, NO_LIMITS } from './stub.ts';

const MAX_CLIENTS = 4000;

/** What one object charged for a request. */
export interface Receipt {
  readonly object: string;
  readonly channel: Channel;
  readonly request: LimitRequest;
  readonly charges: readonly Charge[];
}

/** An isolate's way to all limiter objects. */
export class LimiterClients {
  readonly #clients = new BoundedMap<string, LimiterClient>(MAX_CLIENTS);
  readonly #recorder: UsageRecorder;
  readonly #log: QuietLog;

  constructor(recorder: UsageRecorder, log: QuietLog) {
    this.#recorder = recorder;
    this.#log = log;
  }

  /** `undefined` if the object failed or was late. The request is never sent again, since it may have been charged. */
  async request(
    object: string,
    channel: Channel,
    request: LimitRequest,
    invocation: Invocation,
  ): Promise<LimitResponse | undefined> {
    // Nothing unproven has a place in the owner's cache of refusals, nor is answered from it.
    const clientName = channel.startsWith('unproven') ? `unproven ${object}` : object;
    const client = this.#clients.obtain(clientName, () => new LimiterClient(object));
    const response = client.request(channel, request, invocation);
    if (!(response instanceof Promise)) return response;
    try {
      return await (request.exit
        ? withDeadline(response, LIMITER_DEADLINE_MS)
        : withLateDeadline(response, LIMITER_DEADLINE_MS, invocation.context));
    } catch (error) {
      const isLane = channel !== 'shared' && channel !== 'adjustments';
      this.#recorder.count(`${isLane ? 'failures' : 'further'} ${channel}`, invocation);
      this.#log.write('error', 'limiter_unavailable', '', { object, reason: reasonOf(error) });
      if (!request.readOnly && !isOverload(error)) {
        const undo = (late?: LimitResponse): Promise<void> => {
          const places =
            late?.outcome === 'admitted' ? late.charges?.filter(({ limit }) => limit.inFlight) : undefined;
          return this.giveBack({ object, channel, request, charges: places ?? [] }, invocation);
        };
        invocation.context.waitUntil(response.then(undo, () => undo()));
      }
      return undefined;
    }
  }

  /** Changes what earlier charges come to. It is tried once, since a refund must not be made twice. */
  async adjust(
    { object, channel }: Pick<Receipt, 'object' | 'channel'>,
    adjustments: readonly Adjustment[],
    invocation: Invocation,
  ): Promise<void> {
    if (adjustments.length === 0) return;
    const request: LimitRequest = { plan: NO_LIMITS, extended: true, readOnly: true, adjustments };
    await this.request(object, PACED.has(channel) ? channel : 'adjustments', request, invocation);
  }

  /** Returns the charges, and any order id or slot, of a request that will never use them. */
  async giveBack(receipt: Receipt, invocation: Invocation): Promise<void> {
    const { object, request, charges } = receipt;
    const { order, slot, claimOnly } = request;
    await Promise.allSettled([
      this.adjust(
        receipt,
        charges.map((charge) => ({ charge, cost: 0 })),
        invocation,
      ),
      order &&
        settleOrder(
          { object, order: claimOnly ? { ...order, id: unprovenId(order.id) } : order },
          { state: 'unsent' },
          invocation,
        ),
      slot?.renewal === false && callLimiter(invocation.env, object, (limiter) => limiter.release(slot.id)),
    ]);
  }
}
