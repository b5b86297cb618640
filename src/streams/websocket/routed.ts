import type { Decision } from '../../admission/charging/decision.ts';
import type { Refused } from '../../enforcement/decision.ts';
import { Failure } from '../../engine/expressions/expression.ts';
import type { Routed } from '../../engine/policy/call-lists.ts';
import { isExitLane, type Login, loginOf, UNROUTED } from '../../engine/policy/route.ts';
import { type MessageContent, messageBody } from '../../http/message-content.ts';
import { STRANGER } from '../../http/read-body.ts';
import { type Refusal, refusal, unreadable } from '../../http/refusal.ts';
import { replyTo } from '../../http/reply.ts';
import { NO_FIGURES } from '../../http/respond.ts';
import { log, reasonOf } from '../../runtime/log.ts';
import { LoginAttempt } from './login.ts';
import { type Inbound, MAX_WAITING, type Message, MessageQueue, trySend } from './message.ts';
import { Replies } from './replies.ts';
import type { SocketSession } from './session.ts';

/** How much may be waiting for the limiter's answer. Past that, messages are refused unasked. */
const MAX_UNDECIDED = { messages: 4000, bytes: 4 << 20 };
/** Exits have this room of their own, however far the rest have gone over. */
const MAX_UNDECIDED_EXITS = { messages: 1000, bytes: 2 << 20 };
/** How long an exit that has been admitted waits for the decisions on the messages before it. */
const EXIT_WAITS_MS = 250;

const TOO_MANY_UNDECIDED = refusal('LIMITER_UNAVAILABLE', {
  message: 'Too many messages are waiting for a decision.',
});
const WITHDRAWN = {
  refusal: refusal('LIMITER_UNAVAILABLE', {
    message: 'No decision came in time, and a cancel or heartbeat was waiting behind this message.',
  }),
  view: NO_FIGURES,
};
const TOO_LARGE = refusal('BODY_TOO_LARGE', {
  message: `Without a key, a message can have at most ${STRANGER.maxBytes} bytes.`,
});
const LOGGED_IN = refusal('INVALID_BODY', { message: 'This socket has logged in already.' });

/** Stands for a message whose route cannot be told, and which may be a list. */
const UNREAD: Routed = { route: UNROUTED, calls: [] };

/** Its `bytes` include the parsed body, which is held until it leaves the queue. */
interface Entry extends Message {
  readonly content: MessageContent;
  readonly routed: Routed;
  outcome?: 'admitted' | 'refused';
  onSent?: () => void;
}

/**
 * A socket with message routes. Each message is put to the limiter as it comes, without waiting for those before
 * it. A refusal is answered, and what is admitted goes on as soon as all before it are decided.
 */
export class RoutedMessages implements Inbound {
  readonly #replies: Replies;
  readonly #origin: WebSocket;
  readonly #session: SocketSession;
  readonly #asked = new MessageQueue<Entry>();
  /** Those of them that are exits. */
  readonly #exits = new MessageQueue<Entry>();
  readonly #behindLogin = new MessageQueue();
  #login: LoginAttempt | undefined;
  #onDelivered: (() => void) | undefined;

  constructor(client: WebSocket, origin: WebSocket, session: SocketSession) {
    this.#replies = new Replies(client, session);
    this.#origin = origin;
    this.#session = session;
  }

  get waitingBytes(): number {
    return this.#asked.bytes + this.#behindLogin.bytes + this.#replies.bytes;
  }

  get isEmpty(): boolean {
    return this.#asked.length === 0 && this.#login === undefined;
  }

  push(message: Message): void {
    const session = this.#session;
    if (session.lease.ended) return;
    if (this.#login !== undefined) {
      this.#behindLogin.push(message);
      if (this.#behindLogin.isOver(MAX_WAITING)) session.lease.end('MESSAGE_BUFFER_FULL');
      return;
    }
    const isTooLarge = session.isStranger && message.bytes > STRANGER.maxBytes;
    const content = session.read(isTooLarge ? '' : message.data);
    const routed = isTooLarge ? TOO_LARGE : session.route(content);
    if ('route' in routed) this.#ask(message, content, routed);
    else this.#turnDown(content, UNREAD, routed instanceof Failure ? unreadable(routed) : routed);
  }

  overhear({ data }: Message): void {
    this.#login?.overhear(() => messageBody(data));
  }

  tick(now: number): void {
    this.#login?.tick(now);
  }

  delivered(): Promise<void> {
    return this.isEmpty ? Promise.resolve() : new Promise((resolve) => (this.#onDelivered = resolve));
  }

  takeWaiting(): Message[] {
    this.#onDelivered?.();
    this.#replies.send();
    const unanswered = this.#asked.takeAll().filter(({ outcome }) => outcome !== 'refused');
    return [...unanswered, ...this.#behindLogin.takeAll()];
  }

  #ask(message: Message, content: MessageContent, routed: Routed): void {
    const hasOwnRoom = isExitLane(routed.route.lane) && !this.#exits.isOver(MAX_UNDECIDED_EXITS);
    const login = loginOf(routed.route);
    const entry: Entry = { data: message.data, bytes: message.bytes + content.parsedBytes, content, routed };
    const isWithdrawn = (): boolean => entry.outcome === 'refused';
    if (this.#asked.isOver(MAX_UNDECIDED) && !hasOwnRoom) this.#turnDown(content, routed, TOO_MANY_UNDECIDED);
    else if (login === undefined)
      this.#await(entry, this.#session.admitMessage(content, routed, isWithdrawn));
    else if (this.#session.isLoggedIn) this.#turnDown(content, routed, LOGGED_IN);
    else this.#logIn(entry, login);
  }

  #logIn(entry: Entry, login: Login): void {
    const attempt = new LoginAttempt(this.#session, login, entry.content, () => {
      this.#login = undefined;
      for (const held of this.#behindLogin.takeAll()) this.push(held);
      this.#sendDecided();
    });
    this.#login = attempt;
    entry.onSent = () => attempt.sent();
    this.#await(entry, attempt.decide(entry.routed), attempt);
  }

  #await(entry: Entry, decision: Promise<Decision>, attempt?: LoginAttempt): void {
    this.#asked.push(entry);
    if (isExit(entry)) this.#exits.push(entry);
    const conclude = (result: Decision | Refused): void => {
      // It has been withdrawn, and answered already.
      if (entry.outcome !== undefined) return;
      if (result.kind === 'refused') {
        this.#refuse(entry, result);
        attempt?.abandon();
      } else {
        entry.outcome = 'admitted';
        if (isExit(entry) && attempt === undefined && entry !== this.#asked.first) this.#limitWait(entry);
      }
      this.#sendDecided();
    };
    decision.then(conclude, (error: unknown) => {
      log('error', 'unexpected_error', { reason: reasonOf(error) });
      conclude({ kind: 'refused', refusal: refusal('LIMITER_UNAVAILABLE'), view: NO_FIGURES });
    });
  }

  /** An exit must not overtake the order that it cancels. So what keeps it waiting too long is withdrawn, bar other exits. */
  #limitWait(exit: Entry): void {
    const timer = setTimeout(() => {
      for (const entry of this.#asked.before(exit))
        if (entry.outcome === undefined && !isExit(entry)) this.#refuse(entry, WITHDRAWN);
      this.#sendDecided();
    }, EXIT_WAITS_MS);
    exit.onSent = () => clearTimeout(timer);
  }

  #refuse(entry: Entry, refused: Omit<Refused, 'kind'>): void {
    entry.outcome = 'refused';
    this.#reply(entry.content, entry.routed, refused);
  }

  /** A message stays in the queue until it has been sent, so that a close counts it. */
  #sendDecided(): void {
    for (let next = this.#asked.first; next?.outcome !== undefined; next = this.#asked.first) {
      if (next.outcome === 'admitted' && !trySend(this.#origin, next.data)) return;
      this.#asked.shift();
      if (next === this.#exits.first) this.#exits.shift();
      if (next.outcome === 'admitted') next.onSent?.();
    }
    if (this.isEmpty) this.#onDelivered?.();
  }

  #turnDown(content: MessageContent, routed: Routed, cause: Refusal): void {
    this.#reply(content, routed, { ...this.#session.countUnasked(content, routed, cause), refusal: cause });
  }

  #reply(content: MessageContent, { calls }: Routed, refused: Omit<Refused, 'kind'>): void {
    const { policy } = this.#session;
    const word = (): string => replyTo(content, policy, refused, { isWhole: calls === undefined });
    this.#replies.add({ bytes: content.scope.text.length + content.parsedBytes, word });
  }
}

function isExit({ routed }: Entry): boolean {
  return isExitLane(routed.route.lane);
}
