import { NOBODY } from '../../enforcement/discreet.ts';
import { holdResponse, paceRequest } from '../../enforcement/http-stream.ts';
import { preflightRoute } from '../../enforcement/preflight.ts';
import { restore, sendOnce } from '../../enforcement/send-once.ts';
import type { StreamLease } from '../../enforcement/stream-lease.ts';
import { openUnderLease } from '../../enforcement/under-lease.ts';
import { forWatching, watchResponse } from '../../enforcement/watch-response.ts';
import type { Policy } from '../../engine/policy/policy.ts';
import { rewritesOf } from '../../engine/policy/request-head.ts';
import { isExitLane, type Route } from '../../engine/policy/route.ts';
import { HttpContent } from '../../http/content.ts';
import { preflightMethod, preflightResponse } from '../../http/cors.ts';
import { credentialOf } from '../../http/credential.ts';
import { detachFromClient, withBody } from '../../http/detach.ts';
import { findKey } from '../../http/find-key.ts';
import type { RateLimitInfo } from '../../http/hono-context.ts';
import { CUT_SHORT } from '../../http/read-body.ts';
import type { Refusal } from '../../http/refusal.ts';
import { respond } from '../../http/respond.ts';
import { type CheckResult, decodeResponse } from '../../protocol/admin/check.ts';
import type { Background } from '../../runtime/background.ts';
import type { Admission, Admissions } from '../service/admissions.ts';
import { isInspectedByGateway } from '../service/question.ts';
import { sendSigned } from './send-signed.ts';

type Handler = (request: Request, info: RateLimitInfo) => Promise<Response>;

/** One request on its way through the pipeline. */
interface Incoming {
  readonly request: Request;
  readonly url: URL;
  readonly ip: string | undefined;
  readonly handler: Handler;
  /** The client's. */
  readonly signal: AbortSignal;
  readonly background: Background;
  readonly content?: HttpContent;
}

/** Takes requests through the gateway's steps, with a gateway elsewhere to decide and an app as the origin. */
export class RemotePipeline {
  readonly #admissions: Admissions;
  readonly #policy: Policy;

  constructor(admissions: Admissions) {
    this.#admissions = admissions;
    this.#policy = admissions.policy;
  }

  serve(
    received: Request,
    ip: string | undefined,
    background: Background,
    handler: Handler,
  ): Promise<Response> {
    const request = isBarePreflight(received) ? withBody(received, null) : received;
    const url = new URL(request.url);
    const incoming: Incoming = { request, url, ip, handler, background, signal: received.signal };
    const rewrites = rewritesOf(url, request.headers);
    const preflightFor = rewrites === undefined ? preflightMethod(request) : undefined;
    if (preflightFor !== undefined) return this.#preflight(incoming, preflightFor);
    const route = this.#policy.routes.match({ method: request.method, path: url.pathname }, rewrites);
    if (route.stream) return this.#serveStream(incoming, route);
    return isExitLane(route.lane) ? this.#serveExit(incoming, route) : this.#serveRoute(incoming, route);
  }

  /** With `cors` in the policy, it is answered here. Without, the app answers, under a limit per address. */
  async #preflight(incoming: Incoming, askedMethod: string): Promise<Response> {
    const { request, url, ip } = incoming;
    if (this.#policy.corsOrigins) {
      const result = preflightResponse(request, askedMethod);
      return respond(request, this.#policy, { requestId: crypto.randomUUID(), result });
    }
    const route = preflightRoute(this.#policy, askedMethod, url.pathname);
    const admission = await this.#admissions.admit({
      route,
      method: request.method,
      url,
      ip,
      preflight: askedMethod,
    });
    return this.#answer(incoming, admission);
  }

  /** A cancel or heartbeat that has arrived is delivered, whatever becomes of its client. */
  async #serveExit(incoming: Incoming, route: Route): Promise<Response> {
    const request = await detachFromClient(incoming.request);
    if (request === undefined) return this.#serveRoute(incoming, route, CUT_SHORT);
    return this.#serveRoute({ ...incoming, request }, route);
  }

  /** Node's adapter reports a hang-up only on a signal that has been asked for by then. */
  #serveStream(incoming: Incoming, route: Route): Promise<Response> {
    const { request } = incoming;
    return this.#serveRoute({ ...incoming, request: withBody(request, request.body, request.signal) }, route);
  }

  /** `fault` is given if the body is known to be unusable. */
  async #serveRoute(incoming: Incoming, route: Route, fault?: Refusal): Promise<Response> {
    const { request, url, ip } = incoming;
    const { method, headers } = request;
    const content = new HttpContent(request, url, ip, fault);
    const credential =
      this.#policy.keyPlaces && route.answer !== 'tiers'
        ? await findKey(this.#policy, route, content)
        : credentialOf(headers, this.#policy.keyHeader);
    if (credential && 'code' in credential)
      return this.#answer({ ...incoming, content }, { refusal: credential });
    const mayPass = credential !== undefined || route.public;
    const inspects = fault !== undefined || (mayPass && !isInspectedByGateway(route));
    const body = inspects ? await content.inspect(route) : undefined;
    const question = { route, method, url, headers, credential, ip, body, content };
    const admission = await this.#admissions.admit(question);
    const whole = content.bytes
      ? withBody(request, content.bytes, route.stream ? request.signal : undefined)
      : request;
    return this.#answer({ ...incoming, request: whole, content }, admission);
  }

  async #answer(incoming: Incoming, admission: Admission): Promise<Response> {
    const { checked } = admission;
    const requestId = checked?.headers['x-request-id'] ?? crypto.randomUUID();
    const result =
      admission.refusal ?? gatewaysAnswer(checked) ?? (await this.#watch(incoming, admission, requestId));
    // A refusal that is worded here must not tell a forger of the account.
    if (checked?.unproven && !(result instanceof Response)) incoming.content?.scope.setCaller(NOBODY);
    const fields =
      result instanceof Response ? (admission.verification?.headers ?? checked?.headers) : undefined;
    return respond(incoming.request, this.#policy, { requestId, result, fields, content: incoming.content });
  }

  #watch(incoming: Incoming, admission: Admission, requestId: string): Promise<Response | Refusal> {
    const { charges, stream } = admission;
    if (charges === undefined) return this.#handle(incoming, admission, requestId);
    const { signal, background } = incoming;
    const request = forWatching(incoming.request, charges, stream && signal);
    const send = (): Promise<Response | Refusal> =>
      this.#handle({ ...incoming, request }, admission, requestId);
    return watchResponse(send, { charges, signal, background });
  }

  #handle(
    { request, handler, background }: Incoming,
    { checked, caller, stream, charges, verification }: Admission,
    requestId: string,
  ): Promise<Response | Refusal> {
    const info = {
      requestId,
      caller: caller && { keyId: caller.key_id, account: caller.account, tier: caller.tier },
    };
    const claim = checked?.claim;
    const isAwaited = claim !== undefined || charges !== undefined;
    const serve = (outgoing: Request): Promise<Response> => handler(outgoing, info);
    const send = (outgoing: Request): Promise<Response> =>
      verification ? sendSigned(outgoing, serve, { verification, isAwaited, background }) : serve(outgoing);
    const run = (): Promise<Response | Refusal> =>
      stream ? openStream(stream, request, send) : send(request);
    return claim
      ? sendOnce(run, (outcome) => this.#admissions.settle(claim, outcome, verification?.verdict))
      : run();
  }
}

/** Node's adapter gives every `OPTIONS` a body, with which it would not count as a preflight. */
function isBarePreflight({ method, headers }: Request): boolean {
  const framed = headers.has('content-length') || headers.has('transfer-encoding');
  return method === 'OPTIONS' && headers.has('access-control-request-method') && !framed;
}

/** What the gateway has answered in the app's place: a refusal, a replay, or a route of its own. */
function gatewaysAnswer(checked: CheckResult | undefined): Response | undefined {
  if (checked === undefined || checked.allowed) return undefined;
  if (checked.replay !== undefined) return restore(decodeResponse(checked.replay));
  return new Response(checked.text ?? JSON.stringify(checked.body), { status: checked.status });
}

function openStream(
  stream: StreamLease,
  request: Request,
  send: (request: Request) => Promise<Response>,
): Promise<Response | Refusal> {
  return openUnderLease(stream, {
    signal: request.signal,
    send: () => send(paceRequest(request, stream)),
    tie: (response) => holdResponse(response, request, stream),
  });
}
