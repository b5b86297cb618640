import { drain } from '../runtime/body.ts';
import type { Dialect, Fields } from './dialects.ts';
import type { Refusal } from './refusal.ts';
import type { Ruling } from './ruling.ts';

/** The headers that a ruling adds to whatever response is sent. */
export function rulingFields(
  dialect: Dialect,
  { caller, reading, refusal }: Ruling,
  requestId: string,
): Fields {
  const tier = caller?.kind === 'key' ? caller.tier.name : 'anonymous';
  const fields = reading === undefined ? {} : dialect.limitFields({ tier, reading, refusal });
  fields['x-request-id'] = requestId;
  if (refusal === undefined) return fields;
  fields['content-type'] = 'application/json';
  fields['cache-control'] = 'no-store';
  fields['x-headgate-code'] = refusal.code;
  if (refusal.retryAfter !== undefined) fields['retry-after'] = refusal.retryAfter.toString();
  if (refusal.status === 401) fields['www-authenticate'] = 'Bearer';
  return fields;
}

export function applyFields(headers: Headers, fields: Fields): void {
  for (const name in fields) {
    const value = fields[name];
    if (value === undefined) headers.delete(name);
    else headers.set(name, value);
  }
}

/** Answers a request in the origin's place. */
export async function refuse(
  request: Request,
  dialect: Dialect,
  ruling: Ruling & { readonly refusal: Refusal },
  requestId: string,
): Promise<Response> {
  await drain(request);
  const response = new Response(JSON.stringify(dialect.errorBody(ruling.refusal)), {
    status: ruling.refusal.status,
  });
  applyFields(response.headers, rulingFields(dialect, ruling, requestId));
  return response;
}
