import { type Caller, nameCaller } from '../../admission/callers/caller.ts';
import { type AdmissionRequest, socketRoutesOf } from '../../admission/callers/request.ts';
import type { AdmissionResult } from '../../admission/charging/decision.ts';
import type { StreamLease } from '../../enforcement/stream-lease.ts';
import type { Failure } from '../../engine/expressions/expression.ts';
import type { RoutedMessage, SocketRoutes } from '../../engine/policy/message-routes.ts';
import type { Policy } from '../../engine/policy/policy.ts';
import { isUnrouted, UNROUTED } from '../../engine/policy/route.ts';
import { MESSAGE } from '../../engine/policy/schema/pattern.ts';
import type { Credential } from '../../http/credential.ts';
import { MessageContent } from '../../http/message-content.ts';
import { type Refusal, refusal } from '../../http/refusal.ts';
import type { Invocation } from '../../protocol/bindings.ts';
import { Allowance, type StreamAllowance } from '../allowance.ts';
import { asStranger, closeReasonOf, type StreamLeases } from '../leases.ts';
import type { Message } from './message.ts';

const NOT_LOGGED_IN = refusal('API_KEY_REQUIRED', { message: 'Log in first.' });

/** Who is on one WebSocket, with the lease on their slot, and the way to a decision on each of their messages. */
export class SocketSession {
  /** A login replaces it. */
  lease: StreamLease;
  readonly #leases: StreamLeases;
  readonly #allowance: StreamAllowance;
  readonly #invocation: Invocation;
  readonly #metered: Invocation;
  #opened: AdmissionRequest;
  #caller: Caller;
  /** The object of the account that the last login named. */
  #claimed: string | undefined;
  #followed: Policy | undefined;
  #routes: SocketRoutes | undefined;

  /** Starts the lease on the slot that `opened` has taken. By default it runs within a Worker's one allowance. */
  constructor(
    leases: StreamLeases,
    opened: AdmissionRequest,
    caller: Caller,
    invocation: Invocation,
    allowance?: StreamAllowance,
  ) {
    this.#leases = leases;
    this.#opened = caller.kind === 'key' ? opened : asStranger(opened);
    this.#caller = caller;
    this.#invocation = invocation;
    this.#allowance = allowance ?? Allowance.ending(invocation.env, () => this.lease);
    this.#metered = { ...invocation, env: this.#allowance.metered(invocation.env) };
    this.lease = this.#startLease();
  }

  get policy(): Policy {
    return this.#leases.controller.policy;
  }

  /** Those of the policy in force, if it has any on this socket's path. */
  get routes(): SocketRoutes | undefined {
    this.#followPolicy();
    return this.#routes;
  }

  get isStranger(): boolean {
    return this.#caller.kind !== 'key';
  }

  get isLoggedIn(): boolean {
    return this.#opened.isLoggedIn === true;
  }

  read(data: Message['data']): MessageContent {
    const content = new MessageContent(this.#opened.content.scope, data);
    nameCaller(content, this.#caller);
    return content;
  }

  route({ scope }: MessageContent): RoutedMessage | Failure {
    return this.routes?.route(scope, this) ?? { route: UNROUTED };
  }

  async decide(content: MessageContent, routed: RoutedMessage): Promise<AdmissionResult> {
    const { route } = routed;
    if (this.isStranger && !route.public && this.routes?.hasLogin)
      return this.countUnasked(content, routed, NOT_LOGGED_IN);
    if (isUnrouted(route) && !this.lease.isLimited) return this.countUnasked(content, routed);
    const { controller } = this.#leases;
    const result = await controller.decide(this.#describe(content, routed), this.#metered);
    if (result.caller?.object === this.#caller.object && controller === this.#leases.controller)
      this.#caller = result.caller;
    return result;
  }

  /** Counts in usage a message that no limiter was asked about. */
  countUnasked(content: MessageContent, routed: RoutedMessage, refused?: Refusal): AdmissionResult {
    return this.#leases.controller.countUnasked(
      this.#describe(content, routed),
      this.#caller,
      refused,
      this.#metered,
    );
  }

  /** A login must name a key that may be used here. It is charged to the address alone. */
  async decideLogin(
    content: MessageContent,
    routed: RoutedMessage,
    credential: Credential,
  ): Promise<AdmissionResult> {
    const { controller } = this.#leases;
    const login = { ...asStranger(this.#describe(content, routed)), identity: undefined };
    const owner = await controller.identifier.identify({ ...login, credential }, this.#metered);
    const denial =
      'permissions' in owner ? owner.permissions?.denialOf({ ...login, isUpgrade: true }) : undefined;
    this.#claimed = 'code' in owner ? undefined : owner.object;
    const unidentified = 'code' in owner ? owner : denial;
    return controller.decide(
      { ...login, route: { ...login.route, public: true }, unidentified },
      this.#metered,
    );
  }

  /** Makes the socket the key's, in one of its account's slots, or ends it. It never throws. */
  async logIn(credential: Credential): Promise<void> {
    const keepsSlot = this.#claimed === (this.#opened.holder ?? this.#caller.object);
    const opened: AdmissionRequest = {
      ...this.#opened,
      requestId: keepsSlot ? this.#opened.requestId : crypto.randomUUID(),
      credential,
      identity: undefined,
      holder: undefined,
      isLoggedIn: true,
    };
    // As a renewal, since the opening has been paid for.
    const result = await this.#leases.controller
      .decide({ ...opened, renewal: true }, this.#metered)
      .catch((): AdmissionResult => ({ refusal: refusal('LIMITER_UNAVAILABLE') }));
    const former = this.lease;
    const reason = closeReasonOf(result);
    if (reason !== undefined)
      return former.end(reason === 'CONNECTION_LIMIT_EXCEEDED' ? 'LOGIN_WITHOUT_SLOT' : reason);
    this.#opened = { ...opened, connection: this.#connection };
    this.#caller = result.caller as Caller;
    this.lease = this.#startLease();
    former.handOver(this.lease, { keepsSlot });
  }

  #followPolicy(): void {
    const { policy, identifier } = this.#leases.controller;
    if (policy === this.#followed) return;
    this.#followed = policy;
    this.#routes = socketRoutesOf(policy, this.#opened);
    this.#caller = identifier.underThisPolicy(this.#caller);
  }

  get #connection(): string {
    return this.#opened.connection ?? this.#opened.requestId;
  }

  #startLease(): StreamLease {
    return this.#leases.start(this.#opened, this.#caller, this.#invocation, { allowance: this.#allowance });
  }

  #describe(content: MessageContent, { route, calls }: RoutedMessage): AdmissionRequest {
    const { credential, identity, address, holder, isLoggedIn } = this.#opened;
    return {
      requestId: crypto.randomUUID(),
      method: MESSAGE,
      route,
      credential,
      identity,
      address,
      content,
      connection: this.#connection,
      holder,
      calls,
      isLoggedIn,
    };
  }
}
