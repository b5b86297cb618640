import type { Caller } from '../../admission/callers/caller.ts';
import { type AdmissionRequest, socketRoutesOf } from '../../admission/callers/request.ts';
import type { AdmissionResult } from '../../admission/charging/decision.ts';
import type { AdmissionController } from '../../admission/controller.ts';
import { type ClaimedOrder, settleOrder } from '../../admission/limiter/settle-order.ts';
import { sendOnce, underVerdict } from '../../enforcement/send-once.ts';
import { askingForIdentity, readVerdict } from '../../enforcement/send-signed.ts';
import { forWatching, watchResponse } from '../../enforcement/watch-response.ts';
import type { Route } from '../../engine/policy/route.ts';
import type { SignatureVerdict, SignedKeys } from '../../engine/policy/signed-keys.ts';
import { withBody } from '../../http/detach.ts';
import { type Refusal, refusal } from '../../http/refusal.ts';
import type { OrderOutcome } from '../../protocol/limiter.ts';
import type { StreamLeases } from '../../streams/leases.ts';
import { openStream } from '../../streams/open.ts';
import {
  freeSlot,
  handoverOf,
  openSocket,
  readyRelay,
  withoutQueryKey,
} from '../../streams/websocket/open.ts';
import { SocketSession } from '../../streams/websocket/session.ts';
import type { HttpAdmissionRequest, Incoming } from './incoming.ts';

type Answer = Promise<Response | Refusal>;

/**
 * The fourth step, for one admitted request. From the outside in: its charges are settled, its order id or
 * its stream's slot is seen to, the origin's verdict on its signature is recorded, and it is sent.
 */
export class Forwarding {
  /** The origin's verdict can change what the caller is told. */
  admission: AdmissionResult;
  /** The one that admitted it, whatever is in force by now. */
  readonly #controller: AdmissionController;
  readonly #leases: StreamLeases;
  readonly #incoming: Incoming;
  readonly #admitted: HttpAdmissionRequest;
  readonly #route: Route;
  #verdict: SignatureVerdict = 'unknown';
  #relay: Fetcher | undefined;

  constructor(
    controller: AdmissionController,
    leases: StreamLeases,
    incoming: Incoming,
    admitted: HttpAdmissionRequest,
    admission: AdmissionResult,
  ) {
    this.admission = admission;
    this.#controller = controller;
    this.#leases = leases;
    this.#incoming = incoming;
    this.#admitted = admitted;
    this.#route = admission.route ?? admitted.route;
  }

  run(): Answer {
    const { request, received, invocation } = this.#incoming;
    const { settlement, verification } = this.admission;
    // Nothing on the way needs the body, so putting it back is left to the backend.
    if (settlement === undefined && verification === undefined && !this.#route.stream)
      return this.#hold(request);
    const { bytes } = this.#admitted.content;
    // A stream has to notice its client going.
    const signal = this.#route.stream ? request.signal : undefined;
    const whole = bytes === undefined ? request : withBody(request, bytes, signal);
    if (settlement === undefined && verification?.isProven !== false) return this.#hold(whole);
    const answer = settlement
      ? watchResponse(() => this.#hold(forWatching(whole, settlement, signal)), {
          charges: settlement,
          signal: received.signal,
          background: invocation.context,
        })
      : this.#hold(whole);
    // Neither a settlement nor a forger's rejection is lost when the client hangs up.
    invocation.context.waitUntil(answer.catch(() => {}));
    return answer;
  }

  #hold(request: Request): Answer {
    const { caller, claimed, holder } = this.admission;
    if (claimed !== undefined) {
      return sendOnce(
        () => this.#send(request),
        (outcome) => this.#settle(claimed, outcome),
      );
    }
    if (!this.#route.stream) return this.#send(request);
    const opened = { ...this.#admitted, route: this.#route, holder };
    if (opened.isUpgrade) return this.#openSocket(request, opened, caller as Caller);
    const lease = this.#leases.start(opened, caller as Caller, this.#incoming.invocation);
    return openStream(lease, request, (outgoing) => this.#send(outgoing));
  }

  /** One with message routes must outlast a Worker's allowance, so an object relays it. Any other bills no object. */
  async #openSocket(request: Request, opened: AdmissionRequest, caller: Caller): Answer {
    const { backend, invocation } = this.#incoming;
    const { policy } = this.#controller;
    const upgrade = policy.keyPlaces === undefined ? withoutQueryKey(request) : request;
    const relayHere = (): Answer => {
      const session = new SocketSession(this.#leases, opened, caller, invocation);
      return openSocket(session, request.signal, () => this.#send(upgrade));
    };
    if (backend.relayPolicy === undefined || socketRoutesOf(policy, opened) === undefined) return relayHere();
    const handover = handoverOf(request, opened, caller, backend.relayPolicy());
    this.#relay = await readyRelay(handover, invocation);
    if (this.#relay === undefined && policy.failsOpen) return relayHere();
    const answer = this.#relay ? await this.#send(upgrade) : refusal('LIMITER_UNAVAILABLE');
    // Once the socket is open the slot is the object's, and the Worker runs no code for it.
    if (!(answer instanceof Response && answer.webSocket))
      freeSlot(handover.holder ?? caller.object, handover.requestId, invocation);
    return answer;
  }

  #settle(claimed: ClaimedOrder, outcome: OrderOutcome): Promise<void> {
    const { invocation } = this.#incoming;
    const { verification } = this.admission;
    const isOwners = this.#verdict === 'accepted' && verification?.proves;
    const final = underVerdict(outcome, this.#verdict, verification?.isProven ?? true);
    return settleOrder(isOwners ? claimed : { ...claimed, adoptedId: undefined }, final, invocation);
  }

  #send(request: Request): Answer {
    const { signedKeys } = this.#controller.policy;
    return this.admission.verification && signedKeys
      ? this.#sendSigned(request, signedKeys)
      : this.#deliver(request);
  }

  async #sendSigned(request: Request, signedKeys: SignedKeys): Answer {
    const { invocation } = this.#incoming;
    const { verification, claimed, settlement } = this.admission;
    const asked = { acceptance: !verification?.isProven || verification.proves };
    const readsBody = signedKeys.reads('response.body', asked);
    const answer = await this.#deliver(readsBody ? askingForIdentity(request, request.signal) : request);
    if (!(answer instanceof Response)) {
      await this.#conclude('unknown');
      return answer;
    }
    // The usual case costs nothing further.
    if (!asked.acceptance && !signedKeys.mayBeRejection(answer.status)) return answer;
    const concluded = readVerdict(signedKeys, this.#admitted.content, answer, asked).then((verdict) =>
      this.#conclude(verdict),
    );
    // The owner waits only for an error's refund, or where what follows depends on the verdict.
    if (!verification?.isProven || answer.status >= 400 || claimed || settlement) await concluded;
    else invocation.context.waitUntil(concluded);
    return answer;
  }

  async #conclude(verdict: SignatureVerdict): Promise<void> {
    this.#verdict = verdict;
    this.admission = await this.#controller.conclude(
      this.#admitted,
      this.admission,
      verdict,
      this.#incoming.invocation,
    );
  }

  #deliver(request: Request): Answer {
    const { url, requestId, backend } = this.#incoming;
    return backend.forward({
      request,
      body: request === this.#incoming.request ? this.#admitted.content.bytes : undefined,
      url,
      requestId,
      caller: this.admission.caller,
      upgrade: this.#admitted.isUpgrade,
      relay: this.#relay,
    });
  }
}
