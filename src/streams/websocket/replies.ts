import { MessageQueue, trySend } from './message.ts';
import type { SocketSession } from './session.ts';

/** So few that nothing else in the isolate waits long for them. */
const PER_TURN = 32;
/**
 * A turn leaves garbage in the runtime that only a full collection frees, and that stalls the whole isolate. So a
 * reply that comes soon after a turn waits this long for others.
 */
const TURN_GAP_MS = 10;
/** Past this, the oldest is sent at once. */
const MAX_UNSENT = { messages: 4000, bytes: 4 << 20 };
const MAX_REFUSALS = { count: 50_000, withinMs: 10_000 };

interface Reply {
  /** What its message takes in memory until then. */
  readonly bytes: number;
  readonly word: () => string;
}

/**
 * The replies to a socket's refused messages. They are worded and sent in a turn of their own, which comes when what
 * has arrived has been read. So a cancel behind a flood does not wait for the flood to be answered.
 */
export class Replies {
  readonly #client: WebSocket;
  readonly #session: SocketSession;
  readonly #unsent = new MessageQueue<Reply>();
  #hasTurn = false;
  #turnedAt = 0;
  #refusals = { count: 0, since: 0 };

  constructor(client: WebSocket, session: SocketSession) {
    this.#client = client;
    this.#session = session;
  }

  get bytes(): number {
    return this.#unsent.bytes;
  }

  add(reply: Reply): void {
    this.#unsent.push(reply);
    while (this.#unsent.isOver(MAX_UNSENT)) this.send(1);
    const now = Date.now();
    this.#askForTurn(now - this.#turnedAt < TURN_GAP_MS ? TURN_GAP_MS : 0);
    if (now - this.#refusals.since >= MAX_REFUSALS.withinMs) this.#refusals = { count: 0, since: now };
    if (++this.#refusals.count > MAX_REFUSALS.count) this.#session.lease.end('TOO_MANY_REFUSALS');
  }

  send(most = Number.POSITIVE_INFINITY): void {
    for (let left = most; left > 0 && this.#unsent.first; left--) {
      const { word } = this.#unsent.first;
      this.#unsent.shift();
      const text = word();
      this.#session.lease.carried(1, text.length);
      trySend(this.#client, text);
    }
  }

  #askForTurn(waitMs: number): void {
    if (this.#hasTurn || this.#unsent.length === 0) return;
    this.#hasTurn = true;
    setTimeout(() => this.#takeTurn(), waitMs);
  }

  #takeTurn(): void {
    this.#hasTurn = false;
    this.#turnedAt = Date.now();
    this.send(PER_TURN);
    this.#askForTurn(0);
  }
}
