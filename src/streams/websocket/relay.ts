import type { Answer } from '../../enforcement/front-end.ts';
import { CLOSE_CODES } from '../../enforcement/stream-lease.ts';
import { openUnderLease } from '../../enforcement/under-lease.ts';
import { refusal } from '../../http/refusal.ts';
import { isolateBacklogs } from '../backlogs.ts';
import { Arrival, CLIENT_GONE, closeIfAbandoned } from './arrival.ts';
import { type Inbound, type Message, toMessage, trySend } from './message.ts';
import { OpaqueMessages } from './opaque.ts';
import { Outbox } from './outbox.ts';
import { RoutedMessages } from './routed.ts';
import type { SocketSession } from './session.ts';

const MAX_MESSAGE_BYTES = 1 << 20;
/** What a close frame has room for. */
const MAX_REASON_BYTES = 123;
const NORMAL_CLOSURE = 1000;
const VANISHED = 1006;
const NO_STATUS = 1005;
const UNSENDABLE_CODES = new Set([1004, VANISHED, 1015]);
/** Opens are apart from the tier's limits, so an upgrade must not be a way to fetch a plain response. */
const NOT_UPGRADED = refusal('ORIGIN_UNREACHABLE', {
  message: 'The origin did not open a WebSocket here. For a plain response, leave out the Upgrade header.',
});

/** A close's reason with the count added, for which a peer's own words are cut short if they must be. */
function withUndelivered(reason: string, count: number): string {
  const note = `${count} messages were not delivered`;
  if (reason === '') return note;
  const room = new Uint8Array(MAX_REASON_BYTES - `: ${note}`.length);
  return `${reason.slice(0, new TextEncoder().encodeInto(reason, room).read)}: ${note}`;
}

/** Opens a WebSocket at the origin, and relays it here. `signal` is the client's. */
export function openSocket(session: SocketSession, signal: AbortSignal, send: () => Answer): Answer {
  return openUnderLease(session.lease, {
    signal,
    send,
    tie: (answer) =>
      answer.webSocket ? relayWebSocket(answer, answer.webSocket, session, signal) : NOT_UPGRADED,
  });
}

/** Relays between the origin's socket and a new one for the client. */
function relayWebSocket(
  response: Response,
  origin: WebSocket,
  session: SocketSession,
  signal: AbortSignal,
): Response {
  const { 0: webSocket, 1: client } = new WebSocketPair();
  new Relay(client, origin, session).start();
  closeIfAbandoned(webSocket, signal);
  const headers = new Headers(response.headers);
  // Each leg has a handshake of its own.
  for (const name of ['sec-websocket-accept', 'sec-websocket-extensions']) headers.delete(name);
  return new Response(null, { status: 101, headers, webSocket });
}

class Relay {
  readonly #client: WebSocket;
  readonly #origin: WebSocket;
  readonly #session: SocketSession;
  #inbound: Inbound;
  /** Set until the client has been heard. */
  #arrival: Arrival | undefined;

  constructor(client: WebSocket, origin: WebSocket, session: SocketSession) {
    this.#client = client;
    this.#origin = origin;
    this.#session = session;
    this.#arrival = new Arrival(client);
    this.#inbound = this.#newInbound();
  }

  start(): void {
    const [client, origin] = [this.#client, this.#origin];
    const { lease } = this.#session;
    const outboxes = [client, origin].map((socket) => new Outbox(socket, Date.now()));
    lease.onEnd = (ending) => this.#close(CLOSE_CODES[ending], ending);
    lease.onTick = (now) => {
      if (outboxes.some((outbox) => outbox.isStalled(now))) this.#session.lease.end('SLOW_READER');
      if (this.#arrival?.hasFailed(now)) this.#close(...CLIENT_GONE);
      this.#inbound.tick?.(now);
      this.#followPolicy();
      this.#reportBacklog();
    };
    lease.heard();
    client.addEventListener('message', ({ data }) =>
      this.#fromClient(toMessage(data as Message['data'], MAX_MESSAGE_BYTES)),
    );
    client.addEventListener('close', ({ code, reason }) => this.#clientClosed(code, reason));
    client.addEventListener('error', () => this.#clientClosed(VANISHED, ''));
    origin.addEventListener('message', ({ data }) => this.#fromOrigin(toMessage(data as Message['data'])));
    origin.addEventListener('close', ({ code, reason }) => this.#originClosed(code, reason));
    origin.addEventListener('error', () => this.#originClosed(VANISHED, ''));
    for (const socket of [client, origin]) {
      socket.binaryType = 'arraybuffer';
      // Half open, so that a close is answered only when what came before it has been passed on.
      socket.accept({ allowHalfOpen: true });
    }
  }

  #newInbound(): Inbound {
    const session = this.#session;
    return session.routes === undefined
      ? new OpaqueMessages(this.#origin, session.lease)
      : new RoutedMessages(this.#client, this.#origin, session);
  }

  /** A live policy can give a path message routes, or take them away. What has been put to the limiter is seen through. */
  #followPolicy(): void {
    const former = this.#inbound;
    const wasRouted = former instanceof RoutedMessages;
    if (wasRouted === (this.#session.routes !== undefined) || (wasRouted && !former.isEmpty)) return;
    this.#inbound = this.#newInbound();
    for (const message of former.takeWaiting()) this.#inbound.push(message);
  }

  #fromOrigin(message: Message): void {
    this.#reportBacklog();
    const { lease } = this.#session;
    if (lease.ended) return;
    lease.carried(1, message.bytes);
    trySend(this.#client, message.data);
    this.#arrival?.noteSent(message.bytes);
    this.#inbound.overhear?.(message);
  }

  #fromClient(message: Message): void {
    const { lease } = this.#session;
    if (lease.ended) return;
    this.#arrival = undefined;
    lease.heard();
    lease.carried(1, message.bytes);
    if (message.bytes > MAX_MESSAGE_BYTES) {
      lease.end('MESSAGE_TOO_LARGE');
      return;
    }
    this.#followPolicy();
    this.#inbound.push(message);
    this.#reportBacklog();
  }

  #reportBacklog(): void {
    const { lease } = this.#session;
    if (lease.ended) return;
    // One character past Latin-1 makes a text take two bytes for each.
    const waitingBytes = 2 * this.#inbound.waitingBytes;
    const unsentBytes = this.#client.bufferedAmount + this.#origin.bufferedAmount;
    if (isolateBacklogs.hold(this, unsentBytes + waitingBytes, Date.now())) return;
    lease.end(unsentBytes > waitingBytes ? 'SLOW_READER' : 'MESSAGE_BUFFER_FULL');
  }

  #originClosed(code: number, reason: string): void {
    if (UNSENDABLE_CODES.has(code)) this.#close(1011, 'ORIGIN_DISCONNECTED');
    else this.#close(code, reason);
  }

  #clientClosed(code: number, reason: string): void {
    const close = (): void =>
      UNSENDABLE_CODES.has(code) ? this.#close(...CLIENT_GONE) : this.#close(code, reason);
    if (this.#inbound.isEmpty) {
      close();
      return;
    }
    this.#session.lease.drain();
    this.#session.lease.background(this.#inbound.delivered().then(close));
  }

  /** Closes both legs alike, and says how many messages were left waiting. */
  #close(code: number, reason: string): void {
    this.#session.close();
    isolateBacklogs.release(this);
    const undelivered = this.#inbound.takeWaiting().length;
    for (const socket of [this.#client, this.#origin]) {
      try {
        if (undelivered > 0)
          socket.close(code === NO_STATUS ? NORMAL_CLOSURE : code, withUndelivered(reason, undelivered));
        else if (code === NO_STATUS) socket.close();
        else socket.close(code, reason);
      } catch {
        // It is closed already.
      }
    }
  }
}
