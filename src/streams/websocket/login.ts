import type { Decision } from '../../admission/charging/decision.ts';
import { type Expression, Failure } from '../../engine/expressions/expression.ts';
import { textOf } from '../../engine/expressions/results.ts';
import { type BodyText, type Scope, withResponse } from '../../engine/expressions/scope.ts';
import type { Routed } from '../../engine/policy/call-lists.ts';
import type { Login } from '../../engine/policy/route.ts';
import type { Credential } from '../../http/credential.ts';
import type { MessageContent } from '../../http/message-content.ts';
import { refusal, unreadable } from '../../http/refusal.ts';
import type { SocketSession } from './session.ts';

const ANSWER_WITHIN_MS = 5000;
const NO_KEY = refusal('API_KEY_REQUIRED', { message: 'The login names no key.' });
const NO_HEADERS: ReadonlyMap<string, string> = new Map();

/** One login, from its arrival until the origin has answered it. One that the origin does not accept ends the socket. */
export class LoginAttempt {
  readonly #session: SocketSession;
  readonly #login: Login;
  readonly #content: MessageContent;
  readonly #onOver: () => void;
  #credential: Credential | undefined;
  /** Set while the origin's answer is awaited. */
  #answerBy: number | undefined;

  /** `onOver` is called when the messages behind it may go on. */
  constructor(session: SocketSession, login: Login, content: MessageContent, onOver: () => void) {
    this.#session = session;
    this.#login = login;
    this.#content = content;
    this.#onOver = onOver;
  }

  /** Whether it may go to the origin. */
  async decide(routed: Routed): Promise<Decision> {
    const secret = textOf(this.#login.key, this.#content.scope);
    if (secret instanceof Failure)
      return this.#session.countUnasked(this.#content, routed, unreadable(secret));
    if (!secret) return this.#session.countUnasked(this.#content, routed, NO_KEY);
    this.#credential = { secret, bearer: false };
    return this.#session.admitLogin(this.#content, routed, this.#credential);
  }

  /** It was refused, and the socket is as it was. */
  abandon(): void {
    this.#onOver();
  }

  sent(): void {
    this.#answerBy = Date.now() + ANSWER_WITHIN_MS;
  }

  tick(now: number): void {
    if (now >= (this.#answerBy ?? Number.POSITIVE_INFINITY)) this.#session.lease.end('LOGIN_TIMEOUT');
  }

  overhear(body: () => BodyText): void {
    this.tick(Date.now());
    if (this.#answerBy === undefined || this.#session.lease.ended) return;
    const scope = withResponse(this.#content.scope, { status: 101, headers: NO_HEADERS, body: body() });
    if (isTrue(this.#login.rejected, scope)) this.#session.lease.end('LOGIN_REJECTED');
    else if (isTrue(this.#login.accepted, scope)) {
      this.#answerBy = undefined;
      this.#session.lease.background(this.#session.logIn(this.#credential as Credential).then(this.#onOver));
    }
  }
}

/** The origin sends much besides the answer, on which a condition may fail in any way. */
function isTrue(condition: Expression | undefined, scope: Scope): boolean {
  return condition?.evaluate(scope) === true;
}
