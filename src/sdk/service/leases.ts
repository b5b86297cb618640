import { MessagePool } from '../../enforcement/message-pool.ts';
import { type CloseReason, type LeaseTransport, StreamLease } from '../../enforcement/stream-lease.ts';
import { refusalCodeOf } from '../../enforcement/under-lease.ts';
import type { Code } from '../../http/refusal.ts';
import { type CheckRequest, isCheckResult, type OpenResult } from '../../protocol/admin/check.ts';
import { payerOf, type QuotaRequest, type QuotaResponse } from '../../protocol/streams.ts';
import { BoundedMap } from '../../runtime/bounded-map.ts';
import type { Failure, GatewayLink } from './link.ts';

const MAX_POOLS = 4000;

type Held = Pick<OpenResult, 'slot' | 'messages_limited' | 'report'>;

interface Renewal {
  readonly renewed: boolean;
  readonly code?: CloseReason;
  readonly messages_limited?: boolean;
}

/** Makes the leases of a process's streams. An account's streams share one pool of message quota. */
export class RemoteLeases {
  readonly #link: GatewayLink;
  readonly #failsOpen: boolean;
  readonly #pools = new BoundedMap<string, MessagePool>(MAX_POOLS);

  constructor(link: GatewayLink, { failsOpen }: { readonly failsOpen: boolean }) {
    this.#link = link;
    this.#failsOpen = failsOpen;
  }

  /** A stream that was let in during an outage has no slot, and asks for one in place of each renewal. */
  start(opening: CheckRequest, opened: Held = {}): StreamLease {
    const check = { ...opening, order: undefined };
    const withoutContent = { ...check, query: undefined, headers: undefined, body_base64: undefined };
    const link = this.#link;
    let held = opened;
    const hold = (latest: Held): undefined => {
      held = latest;
      transport.pool = this.#poolFor(latest);
    };

    async function open(): Promise<CloseReason | undefined> {
      const answer = await link.ask<OpenResult>('/streams/open', check, isCheckResult);
      if (typeof answer === 'string') return closeReasonFor(answer);
      return answer.allowed ? hold(answer) : refusalCodeOf(answer.headers['x-headgate-code'] as Code);
    }

    async function renew(): Promise<CloseReason | undefined> {
      const { slot } = held;
      const answer = await link.ask('/streams/renew', { ...check, slot }, isRenewal);
      if (typeof answer === 'string') return closeReasonFor(answer);
      hold({ ...held, messages_limited: answer.messages_limited ?? held.messages_limited });
      return answer.code;
    }

    const transport = {
      pool: this.#poolFor(held),
      failsOpen: this.#failsOpen,
      background: (): void => {},
      draw: (quota: QuotaRequest) =>
        link.call<QuotaResponse>('/streams/draw', { ...withoutContent, ...quota, ...drawingAs(held) }),
      renew: (): Promise<CloseReason | undefined> => (held.slot ? renew() : open()),
      release: async () => held.slot && link.call('/streams/release', { slot: held.slot }),
    } satisfies LeaseTransport;
    return new StreamLease(transport);
  }

  #poolFor({ slot, messages_limited }: Held): MessagePool | undefined {
    return slot && messages_limited ? this.#pools.obtain(slot.holder, () => new MessagePool()) : undefined;
  }
}

/** An older gateway refuses a draw with a slot, so it is given only where a signed key's holder depends on it. */
function drawingAs({ slot, report }: Held): Partial<CheckRequest> & Held {
  // Under signed keys, a public stream may be anonymous though it came with a key.
  if (slot && payerOf(slot.holder) === 'address') return { key: null };
  return report === undefined ? {} : { slot };
}

/** Only an outage is sat out. */
function closeReasonFor(failure: Failure): CloseReason {
  return failure === 'outage' ? 'LIMITER_UNAVAILABLE' : 'RECONNECT_REQUIRED';
}

function isRenewal(answer: unknown): answer is Renewal {
  return typeof Reflect.get(Object(answer), 'renewed') === 'boolean';
}
