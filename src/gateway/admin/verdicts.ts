import type * as z from 'zod/mini';
import type { KeyCaller } from '../../admission/callers/caller.ts';
import type { AdmissionResult } from '../../admission/charging/decision.ts';
import { Settlement } from '../../admission/charging/reservation.ts';
import type { AdmissionController } from '../../admission/controller.ts';
import type { Verification } from '../../admission/signed-keys/reservation.ts';
import { withResponse } from '../../engine/expressions/scope.ts';
import type { Policy } from '../../engine/policy/policy.ts';
import { UNLISTED } from '../../engine/policy/route.ts';
import type { SignatureVerdict } from '../../engine/policy/signed-keys.ts';
import { fieldsFor, present } from '../../http/respond.ts';
import type { ReportTerms, VerdictResult } from '../../protocol/admin/check.ts';
import {
  MAX_CHECK_BYTES,
  reportVerdictSchema,
  verdictResultSchema,
} from '../../protocol/admin/check-schemas.ts';
import type { Bindings, Invocation } from '../../protocol/bindings.ts';
import type { IsolateState } from '../isolate/state.ts';
import { type Api, ApiError, admissionOf, failure, invocationOf, json, jsonBody } from './api.ts';
import { guardedBy } from './auth.ts';
import type { CheckContent } from './check-content.ts';
import { contentOf, isExpired, readTicket, routeOf, signTicket, type Ticket, useOnce } from './ticket.ts';

type VerdictReport = z.infer<typeof reportVerdictSchema>;
type SignedTicket = Ticket & { readonly verification: Verification };

export function reportTermsOf({ document }: Policy, verification: Verification): ReportTerms {
  const expressions = typeof document.signed_keys === 'object' ? document.signed_keys : {};
  return { on: wantsAcceptance(verification) ? 'any' : 'rejection', ...expressions };
}

/** Under signed keys, records what an app that is served elsewhere made of a request's signature. */
export function addVerdictRoute(api: Api, isolate: IsolateState): void {
  api.openapi(
    {
      ...guardedBy('service', MAX_CHECK_BYTES),
      method: 'post',
      path: '/tickets/verdict',
      tags: ['Decisions'],
      summary: "Report whether the app accepted a request's signature",
      request: { body: jsonBody(reportVerdictSchema) },
      responses: { 200: json(verdictResultSchema, 'The call can safely be repeated'), ...failure },
    },
    async (c) => {
      const report = c.req.valid('json');
      const ticket = await readTicket(report.ticket, c.env);
      if (!isSigned(ticket))
        throw new ApiError(400, 'INVALID_BODY', 'ticket: its check asked for no report', 'ticket');
      const controller = admissionOf(isolate);
      const content = await contentOf(ticket, report.request, await c.req.text());
      const judged = judge(controller.policy, ticket, report, content);
      if (judged.needs !== undefined) return c.json(judged, 200);
      const concluding = conclude(controller, ticket, judged.verdict, content, invocationOf(c));
      // The ticket's one use must not be lost when the asker hangs up.
      c.executionCtx.waitUntil(concluding.catch(() => {}));
      return c.json(await concluding, 200);
    },
  );
}

function judge(
  { signedKeys }: Policy,
  { verification }: SignedTicket,
  { verdict = 'unknown', response }: VerdictReport,
  content: CheckContent,
): VerdictResult {
  if (response === undefined || signedKeys === undefined) return { verdict };
  const { status, headers: given = {}, body } = response;
  const asked = { acceptance: wantsAcceptance(verification) };
  const headers = new Map(Object.entries(given).map(([name, value]) => [name.toLowerCase(), value]));
  const text = typeof body === 'string' ? body : JSON.stringify(body ?? null);
  const answer = { status, headers, body: { text, contentType: headers.get('content-type') ?? null } };
  const needs: string[] = [];
  const answered = (): ReturnType<typeof withResponse> => {
    if (body === undefined && signedKeys.reads('response.body', asked)) needs[0] = 'response.body';
    return withResponse(content.scope, answer);
  };
  const judged = signedKeys.verdictOn(status, answered, asked);
  needs.push(...content.needs);
  return needs.length > 0 ? { verdict: 'unknown', needs } : { verdict: judged };
}

async function conclude(
  controller: AdmissionController,
  ticket: SignedTicket,
  verdict: SignatureVerdict,
  content: CheckContent,
  invocation: Invocation,
): Promise<VerdictResult> {
  const { policy, limiters } = controller;
  const { id: requestId, method, address, verification } = ticket;
  const route = routeOf(policy, ticket) ?? UNLISTED;
  const request = { requestId, method, route, address, content, credential: undefined };
  const settlement = new Settlement(ticket.receipts, undefined, limiters, invocation);
  const checked = { ...ticket.withheld, caller: callerOf(policy, ticket), verification, settlement };
  const isDue = await takeUse(ticket, verdict, invocation.env);
  const admission: AdmissionResult = isDue
    ? await controller.conclude(request, checked, verdict, invocation)
    : checked;
  if (verification.isProven || verdict !== 'accepted') return { verdict };

  const { receipts } = settlement;
  const isAdopted = receipts.length > ticket.receipts.length;
  return {
    verdict,
    headers: present(fieldsFor(policy, { requestId, admission, result: new Response(), content })),
    ticket: isAdopted ? await signTicket({ ...ticket, receipts }, invocation.env) : undefined,
    proven: isAdopted || undefined,
  };
}

/** Whether the verdict is to be recorded. Only one that charges, refunds or is counted takes the ticket's use. */
async function takeUse(ticket: SignedTicket, verdict: SignatureVerdict, env: Bindings): Promise<boolean> {
  const { isProven, proves } = ticket.verification;
  const isRejection = verdict === 'rejected';
  if (!isRejection && (isProven || !proves)) return !isExpired(ticket);
  // A refund leaves no cost to settle.
  const isFirst = await useOnce(ticket, isRejection ? ['verdict', 'costs'] : ['verdict'], env);
  if (isFirst !== undefined) return isFirst;
  throw new ApiError(503, 'LIMITER_UNAVAILABLE', 'The verdict could not be recorded. Try again.');
}

function callerOf({ tiers, defaultTier }: Policy, { caller, verification }: SignedTicket): KeyCaller {
  const tier = tiers.get(caller.tier) ?? defaultTier;
  return { ...caller, kind: 'key', object: verification.object, tier, override: null };
}

function wantsAcceptance({ isProven, proves }: Verification): boolean {
  return !isProven || proves;
}

function isSigned(ticket: Ticket): ticket is SignedTicket {
  return ticket.verification !== undefined;
}
