import { sendOnce } from '../idempotency/once.ts';
import { perSecond } from '../policy/presets/rates.ts';
import { isExitLane, type Route, UNLISTED } from '../policy/routes.ts';
import type { Invocation } from '../runtime/invocation.ts';
import { type Content, readContent, withBody } from './content.ts';
import { preflightMethod, preflightResponse } from './cors.ts';
import { credentialOf } from './credential.ts';
import type { Gate } from './gate.ts';
import type { Caller, Identity } from './identify.ts';
import { type Refusal, refusal } from './refusal.ts';
import { respond } from './respond.ts';
import { rewritesOf } from './rewrites.ts';
import { describeTiers } from './tiers.ts';

/** Forwarded preflights carry no key. Those for cancels are counted apart, so that orders cannot block them. */
const PREFLIGHT: Route = {
  ...UNLISTED,
  name: '(preflight)',
  lane: 'priority',
  public: true,
  limits: [perSecond(100)],
};
const EXIT_PREFLIGHT: Route = { ...PREFLIGHT, name: '(exit preflight)' };

/** An admitted request, for whatever stands behind the gate. */
export interface Passage {
  readonly request: Request;
  readonly path: string;
  readonly requestId: string;
  readonly caller: Caller | undefined;
}

/** What differs between the gateway and the middleware. */
export interface Host {
  /** Gives a response whose headers can be changed, or the refusal to send in its place. */
  behind(passage: Passage): Promise<Response | Refusal>;
  readonly identity?: Identity | null | undefined;
}

/** Takes a request through all five steps: identify, plan, admit, forward and respond. */
export async function serve(
  gate: Gate,
  request: Request,
  invocation: Invocation,
  { behind, identity }: Host,
): Promise<Response> {
  const { policy } = gate;
  const { method, headers } = request;
  const requestId = crypto.randomUUID();
  const url = URL.parse(request.url);
  if (url === null)
    return respond(request, policy, {
      requestId,
      result: refusal('INVALID_BODY', { message: 'The URL is not valid.' }),
    });
  const path = url.pathname;
  const address = headers.get('cf-connecting-ip');
  const rewrites = rewritesOf(url, headers);

  const asked = rewrites === undefined ? preflightMethod(request) : undefined;
  if (asked !== undefined) {
    if (policy.corsOrigins)
      return respond(request, policy, { requestId, result: preflightResponse(request, asked) });
    const route = isExitLane(policy.routes.match({ method: asked, path }).lane) ? EXIT_PREFLIGHT : PREFLIGHT;
    const { answer } = await gate.rule({ route, credential: undefined, address, requestId }, invocation);
    return respond(request, policy, {
      requestId,
      result: answer ?? (await behind({ request, path, requestId, caller: undefined })),
    });
  }

  const route = policy.routes.match({ method, path }, rewrites);
  if (route.answer === 'tiers')
    return respond(request, policy, { requestId, result: Response.json(describeTiers(policy)) });

  async function admitAndSend(): Promise<Response> {
    let read: Content | undefined;
    const readsBody = route.batch || route.idempotent;
    const content = readsBody
      ? async () => (read = await readContent(request, url as URL, route))
      : undefined;
    const credential = credentialOf(headers, policy.keyHeader);
    const ruling = await gate.rule({ route, credential, identity, address, requestId, content }, invocation);
    if (ruling.answer !== undefined)
      return respond(request, policy, { requestId, ruling, result: ruling.answer });

    const { caller, claimed } = ruling;
    const send = () =>
      behind({ request: read?.body ? withBody(request, read.body) : request, path, requestId, caller });
    const result = await (claimed === undefined ? send() : sendOnce(claimed, send, invocation));
    return respond(request, policy, { requestId, ruling, result });
  }

  const response = admitAndSend();
  // From the moment that an id may be claimed, a client's hanging up must not leave it unsent and unsettled.
  if (route.idempotent) invocation.context.waitUntil(response.catch(() => {}));
  return response;
}
