import type { Invocation } from '../runtime/invocation.ts';
import { dialects } from './dialects.ts';
import type { Gate } from './gate.ts';
import { type Caller, credentialOf } from './identify.ts';
import type { Refusal } from './refusal.ts';
import { applyFields, refuse, rulingFields } from './respond.ts';
import { rewritesOf } from './rewrites.ts';
import { describeTiers } from './tiers.ts';

/** An admitted request, for whatever stands behind the gate. */
export interface Passage {
  readonly request: Request;
  readonly path: string;
  readonly requestId: string;
  readonly caller: Caller | undefined;
}

/** Gives a response whose headers can be changed, or the refusal to send in its place. */
export type Behind = (passage: Passage) => Promise<Response | Refusal>;

/** Takes a request through all five steps: identify, plan, admit, forward and respond. */
export async function serve(
  gate: Gate,
  request: Request,
  invocation: Invocation,
  behind: Behind,
): Promise<Response> {
  const { policy } = gate;
  const { method, headers } = request;
  const requestId = crypto.randomUUID();
  const url = new URL(request.url);
  const target = { method, path: url.pathname };
  const route = policy.routes.match(target, rewritesOf(target, url.search, headers));
  if (route.answer === 'tiers')
    return Response.json(describeTiers(policy), { headers: { 'x-request-id': requestId } });

  const credential = credentialOf(headers, policy.keyHeader);
  const ruling = await gate.rule({ route, credential, address: headers.get('cf-connecting-ip') }, invocation);
  const outcome =
    ruling.refusal ?? (await behind({ request, path: target.path, requestId, caller: ruling.caller }));

  const dialect = dialects[policy.dialect];
  if (!(outcome instanceof Response))
    return refuse(request, dialect, { ...ruling, refusal: outcome }, requestId);
  applyFields(outcome.headers, rulingFields(dialect, ruling, requestId));
  return outcome;
}
