import type { Policy } from '../policy/policy.ts';
import { drain } from '../runtime/body.ts';
import { allowOrigin } from './cors.ts';
import { dialects, type Fields } from './dialects.ts';
import type { Refusal } from './refusal.ts';
import type { Ruling } from './ruling.ts';

type Wording = Pick<Policy, 'dialect' | 'corsOrigins'>;

/** A request's outcome, and what was ruled on the way to it. */
export interface Outcome {
  readonly requestId: string;
  readonly ruling?: Ruling;
  /** A response whose headers can be changed, or the refusal to send in its place. */
  readonly result: Response | Refusal;
}

/** The last step: puts the outcome in the policy's dialect. */
export async function respond(request: Request, policy: Wording, outcome: Outcome): Promise<Response> {
  const { result } = outcome;
  const refused = !(result instanceof Response);
  if (refused && request.body !== null) await drain(request);
  const response = refused
    ? new Response(JSON.stringify(dialects[policy.dialect].errorBody(result)), { status: result.status })
    : result;
  const fields = fieldsFor(policy, outcome);
  for (const name in fields) {
    const value = fields[name];
    if (value === undefined) response.headers.delete(name);
    else response.headers.set(name, value);
  }
  if (policy.corsOrigins !== undefined) allowOrigin(response.headers, policy.corsOrigins, request, fields);
  return response;
}

/** The headers that the gateway adds to a response. */
export function fieldsFor(policy: Wording, { requestId, ruling = {}, result }: Outcome): Fields {
  const { caller, reading, shadowed } = ruling;
  const dialect = dialects[policy.dialect];
  const refusal = result instanceof Response ? undefined : result;
  const tier = caller?.kind === 'key' ? caller.tier.name : 'anonymous';
  const fields = reading === undefined ? {} : dialect.limitFields({ tier, reading, refusal });
  fields['x-request-id'] = requestId;
  if (shadowed?.length) fields['x-headgate-shadow'] = shadowed.join(', ');
  if (refusal === undefined) return fields;
  fields['content-type'] = 'application/json';
  fields['cache-control'] = 'no-store';
  fields['x-headgate-code'] = refusal.code;
  if (dialect.codeField !== undefined) fields[dialect.codeField] = refusal.code;
  if (refusal.retryAfter !== undefined) fields['retry-after'] = refusal.retryAfter.toString();
  if (refusal.status === 401) fields['www-authenticate'] = 'Bearer';
  return fields;
}
