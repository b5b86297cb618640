import type { Caller } from '../../admission/callers/caller.ts';
import type { AdmissionRequest } from '../../admission/callers/request.ts';
import { callLimiter, newRelayObject } from '../../admission/limiter/stub.ts';
import { openUnderLease } from '../../enforcement/under-lease.ts';
import { type Refusal, refusal } from '../../http/refusal.ts';
import type { Invocation } from '../../protocol/bindings.ts';
import type { RelayPolicy, SocketHandover } from '../../protocol/sockets.ts';
import { withDeadline } from '../../runtime/deadline.ts';
import { log, reasonOf } from '../../runtime/log.ts';
import { asStranger } from '../leases.ts';
import { relayWebSocket } from './relay.ts';
import type { SocketSession } from './session.ts';

type Answer = Promise<Response | Refusal>;

/** A new object has to start, and may have to look the key up. */
const HANDOVER_MS = 5000;
/** Opens are apart from the tier's limits, so an upgrade must not be a way to fetch a plain response. */
const NOT_UPGRADED = refusal('ORIGIN_UNREACHABLE', {
  message: 'The origin did not open a WebSocket here. For a plain response, leave out the Upgrade header.',
});

/** Browsers cannot set a header on an upgrade, so its key may be in the query. That is not passed on. */
export function withoutQueryKey(request: Request): Request {
  const [path = '', query] = request.url.split(/\?(.*)/s);
  const kept = query?.split('&').filter((pair) => !new URLSearchParams(pair).has('api_key')) ?? [];
  return new Request(kept.length === 0 ? path : `${path}?${kept.join('&')}`, request);
}

/** Opens a WebSocket at the origin, and relays it here. `signal` is the client's. */
export function openSocket(session: SocketSession, signal: AbortSignal, send: () => Answer): Answer {
  return openUnderLease(session.lease, {
    signal,
    send,
    tie: (answer) => (answer.webSocket ? relayWebSocket(answer, answer.webSocket, session) : NOT_UPGRADED),
  });
}

/** What an object must be told to relay the socket. A key that was not taken up is left out. */
export function handoverOf(
  { url, headers }: Request,
  opened: AdmissionRequest,
  caller: Caller,
  policy: RelayPolicy,
): SocketHandover {
  const { requestId, holder, credential, identity } = caller.kind === 'key' ? opened : asStranger(opened);
  return {
    policy,
    requestId,
    holder,
    url,
    headers: [...headers],
    credential,
    identity: identity
      ? { account: identity.account, tier: identity.tier, keyId: identity.keyId }
      : undefined,
  };
}

/** A new object that is ready to relay the socket, or nothing if none can be had. */
export async function readyRelay(
  handover: SocketHandover,
  { env }: Invocation,
): Promise<Fetcher | undefined> {
  try {
    const relay = newRelayObject(env);
    await withDeadline(relay.takeOver(handover), HANDOVER_MS);
    return relay as unknown as Fetcher;
  } catch (error) {
    log('error', 'relay_unavailable', { request_id: handover.requestId, reason: reasonOf(error) });
    return undefined;
  }
}

/** Frees the slot of an upgrade that no object has come to relay. */
export function freeSlot(holder: string, id: string, { env, context }: Invocation): void {
  context.waitUntil(callLimiter(env, holder, (limiter) => limiter.release(id)).catch(() => {}));
}
