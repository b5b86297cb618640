import type { AdmissionController } from '../../admission/controller.ts';
import { preflightRoute } from '../../enforcement/preflight.ts';
import type { Policy } from '../../engine/policy/policy.ts';
import { rewritesOf } from '../../engine/policy/request-head.ts';
import { asStream, isExitLane, isUpgrade, type Rewrites, type Route } from '../../engine/policy/route.ts';
import { HttpContent } from '../../http/content.ts';
import { preflightMethod, preflightResponse } from '../../http/cors.ts';
import { bearerToken, credentialOf, queryCredential } from '../../http/credential.ts';
import { detachFromClient } from '../../http/detach.ts';
import { CUT_SHORT } from '../../http/read-body.ts';
import { type Refusal, refusal } from '../../http/refusal.ts';
import { respond } from '../../http/respond.ts';
import type { Invocation } from '../../protocol/bindings.ts';
import type { StreamLeases } from '../../streams/leases.ts';
import type { Backend } from './backend.ts';
import { Forwarding } from './forwarding.ts';
import type { HttpAdmissionRequest, Incoming } from './incoming.ts';
import { answerOwnRoute } from './own-routes.ts';

/** Takes requests through all five steps: identify, plan, admit, forward and respond. */
export class Pipeline {
  readonly controller: AdmissionController;
  readonly leases: StreamLeases;
  readonly #policy: Policy;

  constructor(controller: AdmissionController, leases: StreamLeases) {
    this.controller = controller;
    this.leases = leases;
    this.#policy = controller.policy;
  }

  async serve(request: Request, backend: Backend, invocation: Invocation): Promise<Response> {
    const requestId = crypto.randomUUID();
    const url = URL.parse(request.url);
    if (url === null) {
      const result = refusal('INVALID_BODY', { message: 'The URL is not valid.' });
      return respond(request, this.#policy, { requestId, result });
    }
    const incoming: Incoming = { request, received: request, url, requestId, backend, invocation };
    const rewrites = rewritesOf(url, request.headers);
    const preflightFor = rewrites === undefined ? preflightMethod(request) : undefined;
    if (preflightFor !== undefined) {
      return respond(request, this.#policy, {
        requestId,
        result: await this.#preflight(incoming, preflightFor),
      });
    }

    const route = this.#routeOf(request, url, rewrites);
    if (route.answer !== undefined) {
      const named = await this.#withCaller(incoming, route);
      const outcome = await answerOwnRoute(this.controller, named.toAdmit, url, invocation);
      return respond(named.incoming.request, this.#policy, outcome);
    }
    const exit = isExitLane(route.lane);
    const response = exit ? this.#proxyExit(incoming, route) : this.#proxy(incoming, route);
    // A client's hanging up must not lose an exit, nor strand an order id or a slot.
    if (exit || route.idempotent || route.stream) invocation.context.waitUntil(response.catch(() => {}));
    return response;
  }

  /** The route of a request that is yet to be served. */
  routeOf(request: Request): Route | undefined {
    const url = URL.parse(request.url);
    return url === null ? undefined : this.#routeOf(request, url, rewritesOf(url, request.headers));
  }

  /** A cancel or heartbeat that has arrived is delivered, whatever becomes of its client. */
  async #proxyExit(incoming: Incoming, route: Route): Promise<Response> {
    const request = await detachFromClient(incoming.request);
    return request ? this.#proxy({ ...incoming, request }, route) : this.#proxy(incoming, route, CUT_SHORT);
  }

  async #proxy(arrived: Incoming, route: Route, fault?: Refusal): Promise<Response> {
    const { incoming, toAdmit } = await this.#withCaller(arrived, route, fault);
    // Identify, plan and admit.
    const admission = await this.controller.decide(toAdmit, incoming.invocation);
    // Forward.
    const ownAnswer = admission.refusal ?? admission.replay;
    const forwarding = new Forwarding(this.controller, this.leases, incoming, toAdmit, admission);
    const result = ownAnswer ?? (await forwarding.run());
    // Respond.
    return respond(incoming.request, this.#policy, {
      requestId: incoming.requestId,
      admission: forwarding.admission,
      result,
      content: toAdmit.content,
    });
  }

  #routeOf(request: Request, url: URL, rewrites: Rewrites | undefined): Route {
    const route = this.#policy.routes.match({ method: request.method, path: url.pathname }, rewrites);
    return isUpgrade(request) ? asStream(route) : route;
  }

  /** Describes a request, with what the operator's own check or `key_from` says of its caller. Either may read the body. */
  async #withCaller(
    incoming: Incoming,
    route: Route,
    fault?: Refusal,
  ): Promise<{ incoming: Incoming; toAdmit: HttpAdmissionRequest }> {
    const { backend, invocation } = incoming;
    if (route.answer === 'tiers') return { incoming, toAdmit: this.#describe(incoming, route) };
    if (backend.identify !== undefined) {
      const { request, ...vouched } = fault
        ? { request: incoming.request, unidentified: fault }
        : await backend.identify(incoming.request);
      const checked = { ...incoming, request };
      return { incoming: checked, toAdmit: { ...this.#describe(checked, route), ...vouched } };
    }
    const described = this.#describe(incoming, route, fault);
    if (!this.#policy.keyPlaces || backend.identity !== undefined) return { incoming, toAdmit: described };
    return { incoming, toAdmit: await this.controller.identifier.withKey(described, invocation) };
  }

  /** `fault` is given if the body is known to be unusable. */
  #describe(
    { request, url, requestId, backend }: Incoming,
    route: Route,
    fault?: Refusal,
  ): HttpAdmissionRequest {
    const { method, headers } = request;
    const inHeaders = credentialOf(headers, this.#policy.keyHeader);
    const inQuery = isUpgrade(request) ? queryCredential(url) : undefined;
    const queryWins = inQuery && (inHeaders === undefined || this.controller.identifier.isToken(inHeaders));
    const address = headers.get('cf-connecting-ip');
    const mayBearBoth = this.#policy.signedKeys !== undefined && this.#policy.tokenRules !== undefined;
    return {
      requestId,
      method,
      route,
      credential: queryWins ? inQuery : inHeaders,
      identity: backend.identity,
      isUpgrade: isUpgrade(request),
      bearsToken: mayBearBoth && this.controller.identifier.isOwnToken(bearerToken(headers)),
      address,
      content: new HttpContent(request, url, address, fault),
    };
  }

  /** With `cors` in the policy, the gateway answers. Without, the backend does, under a limit per address. */
  async #preflight(incoming: Incoming, askedMethod: string): Promise<Response | Refusal> {
    const { request, url, requestId, backend, invocation } = incoming;
    if (this.#policy.corsOrigins) return preflightResponse(request, askedMethod);
    const route = preflightRoute(this.#policy, askedMethod, url.pathname);
    const toAdmit = { ...this.#describe(incoming, route), credential: undefined, identity: undefined };
    const admission = await this.controller.decide(toAdmit, invocation);
    return admission.refusal ?? backend.forward({ request, url, requestId, caller: undefined });
  }
}
