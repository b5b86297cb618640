import { chooseRoute } from '../enforcement/choose-route.ts';
import { discreet, NOBODY } from '../enforcement/discreet.ts';
import { OutageRules } from '../enforcement/outage.ts';
import { loadAndInspect, UNREAD_BODY } from '../enforcement/price-request.ts';
import type { Policy } from '../engine/policy/policy.ts';
import type { SignatureVerdict } from '../engine/policy/signed-keys.ts';
import type { Tariff } from '../engine/policy/tariff.ts';
import { KNOWN_CALLER, STRANGER } from '../http/read-body.ts';
import { type Refusal, refusal } from '../http/refusal.ts';
import type { Invocation } from '../protocol/bindings.ts';
import type { LimitResponse, Revisions } from '../protocol/limiter.ts';
import type { Source } from '../protocol/signed-keys.ts';
import { type Caller, type KeyCaller, nameCaller } from './callers/caller.ts';
import { Identifier } from './callers/identify.ts';
import type { AdmissionRequest } from './callers/request.ts';
import { type AdmissionResult, resultOf } from './charging/decision.ts';
import { type PlannedRequest, Planner } from './charging/planner.ts';
import { Settlement } from './charging/reservation.ts';
import { SharedLimits } from './charging/shared-limits.ts';
import { logShadowRefusal, usageEventOf } from './charging/usage-events.ts';
import type { KillSwitch } from './kill-switch.ts';
import type { LimiterClients } from './limiter/clients.ts';
import { NO_LIMITS, unprovenObject } from './limiter/stub.ts';
import { isUnchecked, SignedRequests } from './signed-keys/rule.ts';
import type { AdmissionState } from './state.ts';
import type { UsageRecorder } from './usage/recorder.ts';

const KILL_SWITCH_WAIT_MS = 5000;

/** The key or its account has changed since this isolate cached it. */
interface Stale {
  readonly current: Revisions;
}

/** Decides whether a request may go to the origin: identify, plan, admit. One per isolate and policy. */
export class AdmissionController {
  readonly policy: Policy;
  readonly killSwitch: KillSwitch;
  readonly identifier: Identifier;
  readonly recorder: UsageRecorder;
  readonly limiters: LimiterClients;
  readonly #planner: Planner;
  readonly #shared: SharedLimits;
  readonly #signed: SignedRequests;
  readonly #outage: OutageRules;

  constructor(policy: Policy, state: AdmissionState) {
    const { killSwitch, recorder, limiters, sources, outageLedgers } = state;
    this.policy = policy;
    this.killSwitch = killSwitch;
    this.identifier = new Identifier(policy, state);
    this.recorder = recorder;
    this.limiters = limiters;
    this.#planner = new Planner(policy);
    this.#shared = new SharedLimits(policy, limiters);
    this.#signed = new SignedRequests(policy, limiters, sources, this.#shared);
    this.#outage = new OutageRules(policy, outageLedgers);
  }

  /** Charges the request if it is admitted, and counts it in usage either way. */
  async decide(request: AdmissionRequest, invocation: Invocation): Promise<AdmissionResult> {
    const startedAt = Date.now();
    const { lane, choice, answer } = request.route;
    // Identify.
    const caller = await this.identifier.identify(request, invocation, {
      fenced: lane !== 'exempt' && !choice?.mayBeExempt,
    });
    const result =
      'code' in caller ? { refusal: caller } : await this.#decideFor(request, caller, invocation);

    if (result.shadowed?.length && !result.unproven) logShadowRefusal(request, result);
    // One that may yet prove its address is counted once it is known whose it is.
    const isPending = result.unproven && result.verification?.proves;
    if (!request.renewal && answer === undefined && !isPending)
      this.recorder.record(usageEventOf(request, result, startedAt), invocation);
    return result;
  }

  /** Counts in usage what was refused, or let through, without asking a limiter. */
  countUnasked(
    request: AdmissionRequest,
    caller: Caller,
    refused: Refusal | undefined,
    invocation: Invocation,
  ): AdmissionResult {
    const result = { caller, refusal: refused, unproven: this.#mayBeForged(request, caller) };
    this.recorder.record(usageEventOf(request, result, Date.now()), invocation);
    return result;
  }

  /** Under signed keys: records the origin's verdict on an admitted request, and gives its result as that leaves it. */
  async conclude(
    request: AdmissionRequest,
    result: AdmissionResult,
    verdict: SignatureVerdict,
    invocation: Invocation,
  ): Promise<AdmissionResult> {
    const { verification, settlement } = result;
    if (verification === undefined) return result;
    if (verdict === 'rejected') settlement?.waive();
    const adoption = await this.#signed.verdicts.record(verification, verdict, invocation);
    if (verification.isProven) return result;

    if (adoption !== undefined) settlement?.add(adoption.receipt);
    const concluded = {
      ...result,
      snapshot: adoption?.snapshot ?? result.snapshot,
      unproven: verdict !== 'accepted' || isUnchecked(request),
    };
    if (verification.proves) this.recorder.record(usageEventOf(request, concluded, Date.now()), invocation);
    return concluded;
  }

  /** Whether a key comes from an address that is not proven for it. That may take a call, and charges nothing. */
  async isUnproven(request: AdmissionRequest, caller: Caller, invocation: Invocation): Promise<boolean> {
    const source = this.#signed.sourceOf(request, caller);
    return source !== undefined && !(await this.#signed.isProven(source, caller.object, invocation));
  }

  /** The route is chosen only now, since a `when` may read the caller, and a known caller's body may be larger. */
  async #decideFor(
    matched: AdmissionRequest,
    caller: Caller,
    invocation: Invocation,
  ): Promise<AdmissionResult> {
    const { choice } = matched.route;
    let request = matched;
    if (choice !== undefined) {
      nameCaller(matched.content, caller);
      const route = await chooseRoute(
        this.policy,
        choice,
        matched.content,
        caller.kind === 'key' ? KNOWN_CALLER : STRANGER,
      );
      if ('code' in route) return { caller, refusal: route, unproven: this.#mayBeForged(matched, caller) };
      request = { ...matched, route };
      // A stranger was let this far since one of the routes is public.
      const confirmed =
        caller.kind === 'key' || route.public ? caller : await this.identifier.identify(request, invocation);
      if ('code' in confirmed) return { route, refusal: confirmed };
    }

    const result = await this.#decideOnRoute(request, caller, invocation);
    if (!('current' in result)) return choice === undefined ? result : { ...result, route: request.route };
    const reloaded = await this.identifier.reidentify(request, caller, result.current, invocation);
    if ('code' in reloaded) return { refusal: reloaded, unproven: this.#mayBeForged(request, caller) };
    return this.#decideFor(matched, reloaded, invocation);
  }

  #decideOnRoute(
    request: AdmissionRequest,
    caller: Caller,
    invocation: Invocation,
  ): AdmissionResult | Promise<AdmissionResult | Stale> {
    const denial = caller.kind === 'key' ? caller.permissions?.denialOf(request) : undefined;
    if (denial !== undefined) return this.#deny(request, caller as KeyCaller, denial, invocation);
    if (request.route.lane === 'exempt') {
      const unproven = this.#mayBeForged(request, caller);
      return unproven && isPublic(request)
        ? this.#decideAsStranger(request, invocation)
        : { caller, unproven };
    }
    const tariff = this.#planner.tariffFor(request, caller);
    const source = this.#signed.sourceOf(request, caller);
    const admission = this.#admit(request, caller, tariff, source, invocation);
    // A client's hanging up must not strand a place in flight, or a charge that is to be given back.
    if (tariff.isAdjustable || (source && !this.#signed.isKnownProven(source)))
      invocation.context.waitUntil(admission.catch(() => {}));
    return admission;
  }

  #decideAsStranger(
    request: AdmissionRequest,
    invocation: Invocation,
  ): AdmissionResult | Promise<AdmissionResult | Stale> {
    request.content.scope.setCaller(NOBODY);
    return this.#decideOnRoute(request, this.identifier.anonymous(request.address), invocation);
  }

  /** The limiter is asked only whether the key has been given more permissions since it was cached. */
  async #deny(
    request: AdmissionRequest,
    caller: KeyCaller,
    denial: Refusal,
    invocation: Invocation,
  ): Promise<AdmissionResult | Stale> {
    const { object, revisions } = caller;
    const check = { plan: NO_LIMITS, revisions, readOnly: true, extended: true };
    const response = revisions && (await this.limiters.request(object, 'unproven', check, invocation));
    return response?.outcome === 'stale'
      ? response
      : { caller, refusal: denial, unproven: this.#mayBeForged(request, caller) };
  }

  async #admit(
    request: AdmissionRequest,
    caller: Caller,
    tariff: Tariff,
    source: Source | undefined,
    invocation: Invocation,
  ): Promise<AdmissionResult | Stale> {
    // Plan.
    const { content, route, renewal } = request;
    const { signedKeys } = this.policy;
    if (tariff.expressions.length > 0 || route.orderId || signedKeys?.hasExpressions)
      nameCaller(content, caller);
    const readsBody = tariff.readsBody || signedKeys?.reads('body', { acceptance: true });
    const inspected = renewal ? UNREAD_BODY : loadAndInspect(content, route, { readsBody });
    const body = inspected instanceof Promise ? await inspected : inspected;
    const isNewOrder = route.lane === 'order' && !renewal && body.fault === undefined;
    // The middleware can do without a kill switch.
    const active =
      isNewOrder && invocation.env.SWITCHBOARD !== undefined && this.killSwitch.isActive(invocation);
    const killSwitchRefusal = this.#killSwitchRefusal(active instanceof Promise ? await active : active);
    const planned = this.#planner.plan(request, caller, tariff, body, killSwitchRefusal);

    // Admit.
    const response = await (source === undefined
      ? this.limiters.request(caller.object, planned.lane, planned.limitRequest, invocation)
      : this.#signed.ask(request, planned, source, invocation));
    if (response === undefined) return this.#resultInOutage(request, planned, source, invocation);
    if (response.outcome === 'stale' && planned.limitRequest.revisions !== undefined) return response;
    if (source === undefined && !tariff.isAdjustable) return resultOf(planned, response);
    return this.#complete(request, planned, source, response, invocation);
  }

  /** What follows the account's own answer, where the request is signed, shares limits or is to be settled. */
  async #complete(
    request: AdmissionRequest,
    planned: PlannedRequest,
    source: Source | undefined,
    response: LimitResponse,
    invocation: Invocation,
  ): Promise<AdmissionResult | Stale> {
    const { content, renewal } = request;
    if (source !== undefined && isPublic(request) && response.provenAt === undefined)
      return this.#decideAsStranger(request, invocation);
    const { result, receipts } = await (source === undefined
      ? this.#shared.complete(request, planned, response, invocation)
      : this.#signed.complete(request, planned, source, response, invocation));
    if (!planned.tariff.isAdjustable || renewal || result.refusal || result.replay) return result;
    return { ...result, settlement: Settlement.of(planned, content, receipts, this.limiters, invocation) };
  }

  #killSwitchRefusal(active: boolean | undefined): Refusal | undefined {
    if (active) return refusal('KILL_SWITCH_ACTIVE', { waitMs: KILL_SWITCH_WAIT_MS });
    if (active === false || this.policy.failsOpen) return undefined;
    return refusal('LIMITER_UNAVAILABLE', { message: 'The kill switch cannot be read.' });
  }

  async #resultInOutage(
    request: AdmissionRequest,
    planned: PlannedRequest,
    source: Source | undefined,
    invocation: Invocation,
  ): Promise<AdmissionResult | Stale> {
    const { caller, lane, limitRequest, earlyRefusal } = planned;
    const unproven = source !== undefined && !this.#signed.isKnownProven(source);
    if (unproven && isPublic(request)) return this.#decideAsStranger(request, invocation);
    // No origin checks the signature on what the gateway answers itself.
    if (unproven && request.route.answer !== undefined)
      return { caller, refusal: refusal('LIMITER_UNAVAILABLE'), unproven };
    const payer = unproven ? `${caller.object} ${source.address}` : caller.object;
    const refused = this.#outage.refusalFor(payer, lane, limitRequest, earlyRefusal);
    // No limiter has checked the key's record, so an old one is looked up before it lets anybody in.
    const confirmed = refused === undefined ? await this.identifier.identify(request, invocation) : caller;
    if ('code' in confirmed && confirmed.code === 'API_KEY_INVALID') return { refusal: confirmed, unproven };
    const denial = 'permissions' in confirmed ? confirmed.permissions?.denialOf(request) : undefined;
    if (denial !== undefined) return { caller, refusal: denial, unproven };
    return {
      caller,
      cost: limitRequest.plan.cost,
      refusal: unproven && refused ? discreet(refused) : refused,
      unproven,
      holder: unproven ? unprovenObject(source.keyId) : undefined,
    };
  }

  /** As far as this isolate can tell without asking. */
  #mayBeForged(request: AdmissionRequest, caller: Caller): boolean {
    // The socket was opened from a proven address, which its relay's isolate need not have heard.
    if (request.connection !== undefined && request.holder === undefined) return false;
    const source = this.#signed.sourceOf(request, caller);
    return source !== undefined && !this.#signed.isKnownProven(source);
  }
}

/** Whether an unproven caller is anonymous here. A stream stays what it was opened as. */
function isPublic({ route, renewal }: AdmissionRequest): boolean {
  return route.public && !renewal;
}
