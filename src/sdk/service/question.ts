import { isJwt } from '../../engine/expressions/claims.ts';
import { shortDigest } from '../../engine/expressions/results.ts';
import type { Policy } from '../../engine/policy/policy.ts';
import { REWRITE_FIELDS } from '../../engine/policy/request-head.ts';
import type { Route } from '../../engine/policy/route.ts';
import type { HttpContent } from '../../http/content.ts';
import { type Credential, MAX_TOKEN_LENGTH } from '../../http/credential.ts';
import type { InspectedBody } from '../../http/inspect-body.ts';
import type { CheckRequest } from '../../protocol/admin/check.ts';

/** Longer than any key or token, and short enough that no header can make the check itself too large. */
const MAX_SENT_LENGTH = MAX_TOKEN_LENGTH + 1;
const MAX_KEY_LENGTH = 256;

/** A request or call, as far as a gateway needs to know it. */
export interface Question {
  /** By the local policy. */
  readonly route: Route;
  readonly method: string;
  readonly url: URL;
  readonly headers?: Headers;
  readonly credential?: Credential | undefined;
  readonly ip: string | undefined;
  /** Absent if the gateway is to find it out. */
  readonly body?: InspectedBody | undefined;
  /** For expressions to read. */
  readonly content?: HttpContent;
  /** The body cannot be had, so a gateway that needs it is left to say so. */
  readonly lacksBody?: boolean;
  /** For a preflight, the method that it asks leave to use. */
  readonly preflight?: string;
}

/** What to remember a credential by. Tokens are long, and may differ only at the end. */
export function nameOf({ secret }: Credential): string {
  return secret.length <= MAX_KEY_LENGTH ? secret : `digest ${shortDigest(secret)}`;
}

/** The JWT that the gateway will take to name the caller, if there is one. */
export function tokenOf({ tokenRules }: Policy, { credential }: Question): string | undefined {
  return tokenRules && credential?.bearer && isJwt(credential.secret) ? credential.secret : undefined;
}

export function possibleRoutes(route: Route): Route[] {
  return [route, ...(route.choice?.candidates ?? [])];
}

/** Only the gateway knows the caller, whom a `when` or an order id's expression may read. */
export function isInspectedByGateway(route: Route): boolean {
  if (route.choice === undefined) return route.idempotent && route.orderId !== undefined;
  return possibleRoutes(route).some(({ batch, idempotent }) => batch || idempotent);
}

export function toCheckRequest({
  route,
  method,
  url,
  headers,
  credential,
  ip,
  body = {},
  preflight,
}: Question): CheckRequest {
  const overrides = url.searchParams.getAll('_method').map((name) => `_method=${encodeURIComponent(name)}`);
  const rewrites = [...(headers ?? [])].filter(([name]) => REWRITE_FIELDS.includes(name));
  return {
    method,
    path: url.pathname + (route.answer ? url.search : `?${overrides.join('&')}`),
    rewrites: rewrites.length > 0 ? Object.fromEntries(rewrites) : undefined,
    key: credential?.secret.slice(0, MAX_SENT_LENGTH),
    bearer: credential?.bearer,
    ip,
    items: body.items,
    order: body.order,
    fault: body.fault && { code: body.fault.code, message: body.fault.message },
    preflight,
  };
}
