import type { Context } from 'hono';
import type { AdmissionRequest } from '../../admission/callers/request.ts';
import type { AdmissionResult } from '../../admission/charging/decision.ts';
import type { AdmissionController } from '../../admission/controller.ts';
import { preflightRoute } from '../../enforcement/preflight.ts';
import type { Policy } from '../../engine/policy/policy.ts';
import { rewritesOf } from '../../engine/policy/request-head.ts';
import { asRequest, asStream, mayBeExit, type Route } from '../../engine/policy/route.ts';
import { isJwt } from '../../http/credential.ts';
import { refusal } from '../../http/refusal.ts';
import { fieldsFor, present, wordRefusal } from '../../http/respond.ts';
import {
  type CheckResult,
  type Claim,
  encodeResponse,
  WITHHOLDS_HEADER,
} from '../../protocol/admin/check.ts';
import { checkResultSchema, checkSchema, MAX_CHECK_BYTES } from '../../protocol/admin/check-schemas.ts';
import type { IsolateState } from '../isolate/state.ts';
import { answerOwnRoute } from '../proxy/own-routes.ts';
import { type Api, type ApiEnv, admissionOf, failure, invocationOf, json, jsonBody } from './api.ts';
import { guardedBy } from './auth.ts';
import { type Check, CheckContent, withBodyAsWritten } from './check-content.ts';
import { issueTicket } from './ticket.ts';
import { reportTermsOf } from './verdicts.ts';

type CheckedRequest = AdmissionRequest & { readonly content: CheckContent };

function routeOf(policy: Policy, { method, path, rewrites, preflight }: Check): Route {
  const url = new URL(`http://gateway${path}`);
  return preflight
    ? preflightRoute(policy, preflight, url.pathname)
    : policy.routes.match({ method, path: url.pathname }, rewritesOf(url, new Headers(rewrites)));
}

export async function toAdmissionRequest(
  c: Context<ApiEnv>,
  { policy, identifier }: AdmissionController,
  body: Check,
  kind: 'request' | 'stream',
): Promise<CheckedRequest> {
  const { key, ip, method, preflight } = body;
  const matched = routeOf(policy, body);
  // Nobody would free a slot taken by a check, so there a stream's route counts as a plain request.
  const route = kind === 'stream' ? asStream(matched) : asRequest(matched);
  const bearer = body.bearer ?? (policy.tokenRules !== undefined && isJwt(key ?? ''));
  const request = {
    route,
    method: method.toUpperCase(),
    credential: key ? { secret: key, bearer } : undefined,
    address: ip ?? null,
    requestId: crypto.randomUUID(),
    content: new CheckContent(
      withBodyAsWritten(body, await c.req.text()),
      c.req.header(WITHHOLDS_HEADER) !== undefined,
    ),
  };
  // A `key` that is given stands, and `null` says that there is none.
  if (policy.keyPlaces === undefined || key !== undefined || preflight || route.answer === 'tiers')
    return request;
  const found = await identifier.withKey(request, invocationOf(c));
  const { needs } = request.content;
  if (needs.length === 0) return found;
  const message = `The key may be in the request's ${needs.join(' or ')}, which the check did not give.`;
  return { ...request, unidentified: refusal('INVALID_BODY', { message }) };
}

export async function toCheckResult(
  { env }: Context<ApiEnv>,
  policy: Policy,
  request: CheckedRequest,
  admission: AdmissionResult,
): Promise<CheckResult> {
  const answer = await answerOf(policy, request, admission);
  const { needs } = request.content;
  return {
    ...answer,
    needs: needs.length > 0 ? needs : undefined,
    ticket: await issueTicket(request, admission, env),
    in_flight: admission.settlement?.holdsPlace || undefined,
    unproven: admission.unproven || undefined,
    report: admission.verification && reportTermsOf(policy, admission.verification),
  };
}

async function answerOf(
  policy: Policy,
  { requestId, content }: AdmissionRequest,
  admission: AdmissionResult,
): Promise<CheckResult> {
  const result = admission.refusal ?? new Response();
  const headers = present(fieldsFor(policy, { requestId, admission, result, content }));
  const known = admission.caller?.kind === 'key' ? admission.caller : undefined;
  const caller = known && { key_id: known.keyId, account: known.account, tier: known.tier.name };
  const { replay } = admission;
  if (replay !== undefined) {
    const { status } = replay;
    const stored = { status, headers: [...replay.headers], body: await replay.arrayBuffer() };
    return { allowed: false, status, headers, caller, replay: encodeResponse(stored) };
  }
  if (result instanceof Response)
    return { allowed: true, status: 200, headers, caller, claim: claimOf(admission) };
  const { status, body, contentType } = await wordRefusal(policy, { requestId, admission, result, content });
  return {
    allowed: false,
    status,
    headers: { ...headers, 'content-type': contentType },
    body: body.isJson ? JSON.parse(body.text) : body.text,
    text: typeof policy.dialect === 'string' ? undefined : body.text,
    caller,
  };
}

function claimOf({ claimed, verification }: AdmissionResult): Claim | undefined {
  if (claimed === undefined) return undefined;
  const { order, object: holder, adoptedId } = claimed;
  if (adoptedId === undefined) return { id: order.id, token: order.token, holder };
  return { id: adoptedId, token: order.token, holder, unproven: true, proves: verification?.proves };
}

export function addCheckRoute(api: Api, isolate: IsolateState): void {
  api.openapi(
    {
      ...guardedBy('service', MAX_CHECK_BYTES),
      method: 'post',
      path: '/check',
      tags: ['Decisions'],
      summary: 'Decide a request and charge it, without proxying it',
      request: { body: jsonBody(checkSchema) },
      responses: {
        200: json(
          checkResultSchema,
          'Serve the request with `headers`, or if not `allowed` answer with this',
        ),
        ...failure,
      },
    },
    async (c) => {
      const body = c.req.valid('json');
      const invocation = invocationOf(c);
      if (isolate.live?.isBehind(invocation) && !mayBeExit(routeOf(admissionOf(isolate).policy, body)))
        await isolate.fresh(invocation);
      const controller = admissionOf(isolate);
      const { policy } = controller;
      const request = await toAdmissionRequest(c, controller, body, 'request');
      if (request.route.answer === undefined) {
        return c.json(
          await toCheckResult(c, policy, request, await controller.decide(request, invocation)),
          200,
        );
      }
      const url = new URL(`http://gateway${body.path}`);
      const { admission, result } = await answerOwnRoute(controller, request, url, invocation);
      if (!(result instanceof Response)) {
        return c.json(await toCheckResult(c, policy, request, { ...admission, refusal: result }), 200);
      }
      // The gateway has answered, so the asker must pass that on and not serve the request itself.
      const checked = await toCheckResult(c, policy, request, admission ?? {});
      const headers = { ...checked.headers, ...Object.fromEntries(result.headers) };
      return c.json({ ...checked, allowed: false, headers, body: await result.json() }, 200);
    },
  );
}
