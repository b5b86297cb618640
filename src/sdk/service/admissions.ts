import { FinalCosts } from '../../enforcement/final-costs.ts';
import type { StreamLease } from '../../enforcement/stream-lease.ts';
import type { OpenCharges } from '../../enforcement/watch-response.ts';
import { compilePolicy, type Policy } from '../../engine/policy/policy.ts';
import type { Route } from '../../engine/policy/route.ts';
import type { PolicyInput } from '../../engine/policy/schema/policy.ts';
import type { SignatureVerdict } from '../../engine/policy/signed-keys.ts';
import { type Refusal, refusal } from '../../http/refusal.ts';
import {
  type CheckRequest,
  type CheckResult,
  type Claim,
  encodeResponse,
  isCheckResult,
  type OpenResult,
  type VerdictResult,
} from '../../protocol/admin/check.ts';
import type { OrderOutcome } from '../../protocol/limiter.ts';
import type { ServiceOptions } from './connect.ts';
import { Disclosure } from './disclosure.ts';
import { Fallback } from './fallback.ts';
import { RemoteLeases } from './leases.ts';
import { type Failure, GatewayLink } from './link.ts';
import { LocalPricing } from './pricing.ts';
import type { Question } from './question.ts';
import { RemoteCharges } from './reservation.ts';
import { type RemoteVerification, RemoteVerifications } from './verification.ts';

/** The gateway names what it needs as its expressions come to it, so it may take several asks. */
const MAX_ASKS = 8;
const UNCHECKABLE = refusal('INVALID_BODY', {
  message: 'The request is too large or malformed to be checked.',
});

export interface AdmissionOptions extends ServiceOptions {
  /** The gateway's policy, or a preset's name. It tells the key's header, each route's kind, and the lanes in an outage. Default `trading`. */
  readonly policy?: PolicyInput | string;
}

/** What is to become of a request. It is served unless there is a `refusal`, or `checked` does not allow it. */
export interface Admission {
  /** The gateway's answer, if it gave one. */
  readonly checked?: CheckResult;
  /** A refusal that was decided here. */
  readonly refusal?: Refusal | undefined;
  readonly caller?: CheckResult['caller'];
  /** Whoever serves the request must end it. */
  readonly stream?: StreamLease | undefined;
  /** Whoever serves the request must close them. */
  readonly charges?: OpenCharges | undefined;
  /** Whoever serves the request must report the app's verdict. */
  readonly verification?: RemoteVerification | undefined;
}

/** Has a gateway decide requests, and falls back on the lanes when it cannot be reached. */
export class Admissions {
  readonly policy: Policy;
  readonly disclosure: Disclosure;
  readonly #pricing: LocalPricing;
  readonly #link: GatewayLink;
  readonly #fallback: Fallback;
  readonly #leases: RemoteLeases;
  readonly #verifications: RemoteVerifications;

  constructor(options: AdmissionOptions) {
    this.policy = compilePolicy(options.policy ?? 'trading');
    this.#link = new GatewayLink(options);
    this.disclosure = new Disclosure(this.policy);
    this.#pricing = new LocalPricing(this.policy);
    this.#fallback = new Fallback(this.policy, this.#pricing);
    this.#leases = new RemoteLeases(this.#link, this.policy);
    this.#verifications = new RemoteVerifications(this.#link);
  }

  async admit(question: Question): Promise<Admission> {
    if (this.#link.isHanging && (await this.#fallback.passes(question))) return this.#inOutage(question);
    const { check, checked } = await this.#ask(question);
    if (typeof checked === 'string') return this.#unanswered(question, checked);
    const { allowed, caller } = checked;
    const route = allowed ? await this.#routeOf(question, caller) : question.route;
    this.#fallback.learn(question, route, checked);
    const charges =
      checked.ticket === undefined ? undefined : await this.#chargesOf(question, route, checked);
    const { content } = question;
    const onResult = ({ ticket, proven }: VerdictResult): void => {
      if (charges && ticket) charges.ticket = ticket;
      if (proven) this.#fallback.noteProof(question, true);
    };
    const verification = content && (await this.#verifications.start({ check, checked, content, onResult }));
    return {
      checked,
      caller,
      charges,
      verification,
      stream: checked.slot && this.#leases.start(check, checked),
    };
  }

  /** Records how an order ended. */
  async settle(claim: Claim, ended: OrderOutcome, verdict?: SignatureVerdict): Promise<void> {
    const outcome =
      ended.state === 'answered' ? { ...ended, response: encodeResponse(ended.response) } : ended;
    await this.#link.deliver('/orders/settle', { claim, outcome, verdict }, 'order_not_settled', claim.token);
  }

  /** A check that lacked something was charged nothing, and is made again with it. */
  async #ask(question: Question): Promise<{ check: CheckRequest; checked: OpenResult | Failure }> {
    const path = (await this.#isStream(question)) ? '/streams/open' : '/check';
    let check = await this.disclosure.checkFor(question);
    for (let asks = 1; ; asks++) {
      const checked = await this.#link.ask<OpenResult>(path, check, isCheckResult);
      if (typeof checked === 'string' || checked.needs === undefined) return { check, checked };
      this.disclosure.learn(question, checked.needs);
      if (checked.headers['x-headgate-code'] !== 'INVALID_BODY' || asks === MAX_ASKS)
        return { check, checked };
      const fuller = await this.disclosure.checkFor(question);
      if (JSON.stringify(fuller) === JSON.stringify(check)) return { check, checked };
      check = fuller;
    }
  }

  async #isStream(question: Question): Promise<boolean> {
    const { route, credential } = question;
    if (!route.stream || (credential === undefined && !route.public)) return route.stream;
    return (await this.#routeOf(question, this.#fallback.callerOf(question))).stream;
  }

  async #routeOf(question: Question, caller: CheckResult['caller']): Promise<Route> {
    const route = await this.#pricing.routeOf(question, caller);
    return 'code' in route ? question.route : route;
  }

  async #chargesOf(
    question: Question,
    route: Route,
    checked: CheckResult,
  ): Promise<RemoteCharges | undefined> {
    const { content } = question;
    const { tariff, items } = await this.#pricing.price(question, route, checked.caller);
    const finalCosts = content && tariff.isSettled ? new FinalCosts(tariff, content, items) : undefined;
    return finalCosts || checked.in_flight ? new RemoteCharges(this.#link, checked, finalCosts) : undefined;
  }

  async #unanswered(question: Question, failure: Failure): Promise<Admission> {
    if (failure === 'outage') return this.#inOutage(question);
    if (failure === 'rejected') return { refusal: UNCHECKABLE };
    if (failure === 'misconfigured') return { refusal: refusal('MISCONFIGURED') };
    // An older gateway. A preflight can be counted here and a fault told, but an order id cannot go unrecorded.
    if (question.preflight !== undefined) return this.#inOutage(question);
    return { refusal: question.body?.fault ?? refusal('MISCONFIGURED') };
  }

  async #inOutage(question: Question): Promise<Admission> {
    const decided = await this.#fallback.decide(question);
    if (decided.refusal !== undefined || !(await this.#isStream(question))) return decided;
    return { ...decided, stream: this.#leases.start(await this.disclosure.checkFor(question)) };
  }
}
