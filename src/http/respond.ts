import type { LimitSnapshot } from '../engine/counters/decision.ts';
import { RequestScope, type Scope, withVariables } from '../engine/expressions/scope.ts';
import { baseOf } from '../engine/policy/dialect.ts';
import type { Policy } from '../engine/policy/policy.ts';
import type { Priceable } from '../engine/policy/tariff.ts';
import { drain } from '../runtime/body.ts';
import type { RequestContent } from './content.ts';
import { allowOrigin } from './cors.ts';
import { dialects, type Fields } from './dialects.ts';
import { outcomeScope, ownBody, ownFields, type RefusalBody, wordingOf } from './own-dialect.ts';
import { STRANGER } from './read-body.ts';
import { type Code, type Refusal, refusal as refusalOf } from './refusal.ts';
import { rpcRefusal } from './rpc-refusal.ts';

/** What a dialect reads of a caller who may be a forger. */
const UNNAMED = { account: '', key_id: '', tier: '' };

type Wording = Pick<Policy, 'dialect' | 'corsOrigins'>;

/** Where a caller stands. Whatever is absent is not known, and its headers are left out. */
export interface Figures {
  readonly kind: 'figures';
  /** Absent for a caller without a key. */
  readonly tier?: string | undefined;
  readonly snapshot?: LimitSnapshot | undefined;
  /** Shadow limits that would have refused the request. */
  readonly shadowed?: readonly string[] | undefined;
}

/** What a caller may be told of their limits and their account. */
export type CallerView =
  | Figures
  /** They may not be who they say, and are told nothing. */
  | { readonly kind: 'withheld' }
  /** A gateway elsewhere has worded the headers. A refusal that is worded here is told by `inRefusal`. */
  | { readonly kind: 'worded'; readonly fields: Fields; readonly inRefusal: CallerView };

export const NO_FIGURES: Figures = { kind: 'figures' };
export const WITHHELD: CallerView = { kind: 'withheld' };

/** What a response's wording may draw on. */
export interface Telling {
  readonly requestId: string;
  readonly view: CallerView;
  /** For a dialect of the policy's own to read. */
  readonly content?: RequestContent | undefined;
}

/** Puts a response, whose headers can be changed, or a refusal in the policy's dialect. */
export function respond(
  request: Request,
  policy: Wording,
  answer: Response | Refusal,
  telling: Telling = { requestId: crypto.randomUUID(), view: NO_FIGURES },
): Response | Promise<Response> {
  if (!(answer instanceof Response)) return refuse(request, policy, answer, telling);
  const fields = fieldsFor(policy, undefined, telling);
  const { headers } = withFields(answer, fields);
  // A shared cache may keep a response that says nothing, and serve it to anybody.
  if (isIdentified(telling.view) && !headers.has('cache-control')) headers.set('cache-control', 'private');
  return withCors(answer, request, policy, fields);
}

function isIdentified(view: CallerView): boolean {
  if (view.kind === 'worded') return isIdentified(view.inRefusal);
  return view.kind === 'withheld' || view.tier !== undefined;
}

async function refuse(
  request: Request,
  policy: Wording,
  refusal: Refusal,
  telling: Telling,
): Promise<Response> {
  const fields = fieldsFor(policy, refusal, telling);
  const response = await refusalResponse(request, policy, refusal, telling, present(fields));
  if (request.body !== null) await drain(request);
  return withCors(response, request, policy, fields);
}

function withCors(response: Response, request: Request, { corsOrigins }: Wording, fields: Fields): Response {
  if (corsOrigins !== undefined) allowOrigin(response.headers, corsOrigins, request, fields);
  return response;
}

/** For when the policy, and so its dialect, cannot be relied on. */
export function refusePlainly(request: Request, code: Code): Promise<Response> {
  return refuse(request, { dialect: 'standard' }, refusalOf(code), {
    requestId: crypto.randomUUID(),
    view: NO_FIGURES,
  });
}

function withFields(response: Response, fields: Fields): Response {
  const { headers } = response;
  for (const name in fields) {
    const value = fields[name];
    if (value === undefined) headers.delete(name);
    else headers.set(name, value);
  }
  return response;
}

async function refusalResponse(
  request: Request,
  policy: Wording,
  refusal: Refusal,
  telling: Telling,
  headers: Record<string, string>,
): Promise<Response> {
  const inRpcForm = rpcRefusal(request, refusal, headers);
  if (inRpcForm !== undefined) return inRpcForm;
  const { status, body, contentType } = await wordRefusal(policy, refusal, telling);
  headers['content-type'] ??= contentType;
  return new Response(body.text, { status, headers });
}

/** A refusal's status and body, in the policy's dialect. */
export async function wordRefusal(
  { dialect }: Wording,
  refusal: Refusal,
  telling: Telling,
): Promise<{ status: number; body: RefusalBody; contentType: string }> {
  const wording = typeof dialect === 'string' ? undefined : wordingOf(dialect, refusal);
  // As for a JSON-RPC error, which repeats the request's id.
  if (wording?.body?.reads('body')) await telling.content?.loadBody(STRANGER);
  const body = (wording?.body && ownBody(wording.body, scopeOf(refusal, telling))) ?? {
    text: JSON.stringify(dialects[baseOf(dialect) ?? 'standard'].errorBody(refusal)),
    isJson: true,
  };
  const contentType = body.isJson ? 'application/json' : 'text/plain; charset=utf-8';
  return { status: wording?.status ?? refusal.status, body, contentType };
}

/** What a dialect's expressions read. */
export function scopeOf(
  refusal: Refusal | undefined,
  { requestId, view, content }: Omit<Telling, 'content'> & { readonly content?: Priceable | undefined },
): Scope {
  if (view.kind === 'worded') return scopeOf(refusal, { requestId, view: view.inRefusal, content });
  const scope = content?.scope ?? new RequestScope({ method: '', path: '' });
  return view.kind === 'withheld'
    ? outcomeScope(withVariables(scope, UNNAMED), requestId, undefined, refusal)
    : outcomeScope(scope, requestId, view.snapshot, refusal);
}

export function present(fields: Fields): Record<string, string> {
  const headers: Record<string, string> = {};
  for (const name in fields) {
    const value = fields[name];
    if (value !== undefined) headers[name] = value;
  }
  return headers;
}

/** The headers that the gateway adds to a response. Where a dialect gives one of the gateway's own, the dialect's wins. */
export function fieldsFor(policy: Wording, refusal: Refusal | undefined, telling: Telling): Fields {
  const { requestId, view } = telling;
  if (view.kind === 'worded' && refusal === undefined) return view.fields;
  const { tier = 'anonymous', snapshot, shadowed } = view.kind === 'figures' ? view : NO_FIGURES;
  const base = baseOf(policy.dialect);
  const dialect = base && dialects[base];
  const fields = (snapshot && dialect?.limitFields({ tier, snapshot, refusal })) ?? {};
  if (typeof policy.dialect !== 'string')
    Object.assign(fields, ownFields(policy.dialect, scopeOf(refusal, telling)));
  fields['x-request-id'] ||= requestId;
  if (shadowed?.length) fields['x-headgate-shadow'] = shadowed.join(', ');
  if (refusal === undefined) return fields;
  fields['cache-control'] ??= 'no-store';
  fields['x-headgate-code'] = refusal.code;
  if (dialect?.codeField !== undefined) fields[dialect.codeField] ||= refusal.code;
  if (refusal.retryAfter !== undefined) fields['retry-after'] = refusal.retryAfter.toString();
  if (refusal.status === 401) fields['www-authenticate'] ??= 'Bearer';
  return fields;
}
