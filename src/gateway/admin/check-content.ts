import { findNodeAtLocation, type Node, parseTree } from 'jsonc-parser';
import type * as z from 'zod/mini';
import { isMultipart } from '../../engine/expressions/multipart.ts';
import { RequestScope, type Rewrites } from '../../engine/expressions/scope.ts';
import { bearerToken, type RequestHead, rewritesOf } from '../../engine/policy/request-head.ts';
import { isExitLane, type Route } from '../../engine/policy/route.ts';
import { METHODS } from '../../engine/policy/schema/pattern.ts';
import { HttpContent } from '../../http/content.ts';
import type { InspectedBody } from '../../http/inspect-body.ts';
import type { BodyBound } from '../../http/read-body.ts';
import { type Refusal, refusal } from '../../http/refusal.ts';
import { fromBase64 } from '../../protocol/admin/check.ts';
import type { checkSchema } from '../../protocol/admin/check-schemas.ts';
import { ApiError } from './api.ts';

export type Check = z.infer<typeof checkSchema>;

/** The head of a check's request, with the headers whose values it gives. */
export function headOfCheck({ method, path, query = '', headers, rewrites }: Check): RequestHead {
  const { pathname, search } = new URL(`http://gateway${path}`);
  const given = new Map<string, string>();
  for (const [written, value] of [...Object.entries(headers ?? {}), ...Object.entries(rewrites ?? {})]) {
    const name = written.toLowerCase();
    const earlier = given.get(name);
    if (value !== null && value !== earlier)
      given.set(name, earlier === undefined ? value : `${earlier}, ${value}`);
  }
  return { method, path: pathname, search: `${search}&${query.replace(/^\?/, '')}`, headers: given };
}

/** A request as a check tells it. Reading a part that was not given fails, and is noted in `needs`. */
export class CheckContent extends HttpContent {
  readonly #check: Check;
  readonly #scope: PartialScope;
  readonly #canBeAsked: boolean;

  /** If `withholdsQuery`, the query is known only from the check's `query`, and the asker sends whatever `needs` names. */
  constructor(check: Check, withholdsQuery: boolean) {
    const { method, path, query, ip, fault } = check;
    const url = new URL(`http://gateway${path}`);
    if (query !== undefined) url.search = query;
    super(toRequest(check, url), url, ip, fault && refusal(fault.code, { message: fault.message }));
    this.#check = check;
    this.#canBeAsked = withholdsQuery;
    this.#scope = new PartialScope(check, url, {
      query: query !== undefined || !withholdsQuery,
      body: check.body !== undefined || check.body_base64 !== undefined || isBodiless(method),
    });
  }

  override get scope(): RequestScope {
    return this.#scope;
  }

  /** Looking for one is no reason to ask for the headers. */
  override get bearerToken(): string | undefined {
    return bearerToken(headOfCheck(this.#check).headers ?? new Map());
  }

  override get isUploading(): boolean {
    return false;
  }

  get needs(): string[] {
    return [...this.#scope.needs];
  }

  override async loadBody(bound: BodyBound): Promise<Refusal | undefined> {
    return this.#scope.given.body || this.#check.fault ? super.loadBody(bound) : undefined;
  }

  /** What the asker has worked out stands. The rest is found as the proxy would find it. */
  override async inspect(route: Route): Promise<InspectedBody> {
    const { items, order, fault, body, body_base64 } = this.#check;
    if (fault !== undefined) return { fault: refusal(fault.code, { message: fault.message }) };
    const told = {
      items: route.batch ? items : undefined,
      order: route.idempotent && order ? { canonical: order.fingerprint, ...order } : undefined,
    };
    const hasBody = body !== undefined || body_base64 !== undefined;
    // The asker's copy of the policy may be behind, and not have this route as a batch.
    const isUncounted = route.batch && !route.batchSize && !route.readings && items === undefined;
    if (isUncounted && this.#canBeAsked && !this.#scope.given.body && !isExitLane(route.lane))
      return { fault: refusal('INVALID_BODY', { message: this.#scope.need('body') }) };
    const mayHaveId = hasBody || route.orderId !== undefined || this.#scope.hasHeader('idempotency-key');
    const batch = route.batch && items === undefined && hasBody;
    const idempotent = route.idempotent && order === undefined && mayHaveId;
    // An order is told from another by all of its query and body.
    const lacking = (['body', 'query'] as const).find((part) => idempotent && !this.#scope.given[part]);
    if (lacking) return { fault: refusal('INVALID_BODY', { message: this.#scope.need(lacking) }) };
    return { ...told, ...definedIn(await super.inspect({ ...route, batch, idempotent })) };
  }
}

/** The check with a `body` that is a JSON value turned back into its text, since parsing rounds ids and hides repeated names. */
export function withBodyAsWritten(check: Check, json: string, path = ['body']): Check {
  if (check.body === undefined || check.body === null || typeof check.body === 'string') return check;
  try {
    const { offset, length } = findNodeAtLocation(parseTree(json) as Node, path) as Node;
    return { ...check, body: json.slice(offset, offset + length) };
  } catch {
    throw new ApiError(400, 'INVALID_BODY', 'body: it is nested too deeply', 'body');
  }
}

class PartialScope extends RequestScope {
  readonly needs: Set<string>;
  readonly given: { readonly query: boolean; readonly body: boolean };
  readonly #headers: GivenHeaders | undefined;
  readonly #check: Check;
  readonly #url: URL;

  constructor(check: Check, url: URL, given: PartialScope['given'], list?: PartialScope) {
    const { method, ip: address, headers } = check;
    const rewrites = (): Rewrites | undefined => rewritesOf(headOfCheck(check));
    super(
      { method: method.toUpperCase(), path: url.pathname, search: url.search, address, rewrites },
      list?.ambiguities,
    );
    this.needs = list?.needs ?? new Set();
    this.#check = check;
    this.#url = url;
    this.given = given;
    this.#headers = headers && new GivenHeaders(headers, (name) => this.#fail(`headers.${name}`));
  }

  /** What a list's call needs, the list needs. */
  protected override sibling(): this {
    return new PartialScope(this.#check, this.#url, this.given, this) as this;
  }

  override get query(): RequestScope['query'] {
    if (!this.given.query) this.#fail('query');
    return super.query;
  }

  override get headers(): ReadonlyMap<string, string> {
    if (this.#headers === undefined) this.#fail('headers');
    return this.#headers ?? super.headers;
  }

  override get body(): unknown {
    if (!this.given.body) this.#fail('body');
    return super.body;
  }

  hasHeader(name: string): boolean {
    return this.#headers?.has(name) ?? false;
  }

  /** Notes that a part is needed, and gives the message that says so. */
  need(part: string): string {
    this.needs.add(part);
    return `The policy reads the request's ${part}, which the check did not give.`;
  }

  #fail(part: string): void {
    this.ambiguities.note(this.need(part));
  }
}

/** A header whose value is `null` is there, but its value was withheld. */
class GivenHeaders extends Map<string, string> {
  readonly #withheld = new Set<string>();
  readonly #onWithheld: (name: string) => void;

  constructor(headers: NonNullable<Check['headers']>, onWithheld: (name: string) => void) {
    super();
    this.#onWithheld = onWithheld;
    for (const [written, value] of Object.entries(headers)) {
      const name = written.toLowerCase();
      if (value === null) this.#withheld.add(name);
      this.set(name, this.has(name) ? `${super.get(name)}, ${value}` : (value ?? ''));
    }
  }

  override get(name: string): string | undefined {
    if (this.#withheld.has(name)) this.#onWithheld(name);
    return super.get(name);
  }
}

// CEL tells a map by its constructor.
Object.defineProperty(GivenHeaders.prototype, 'constructor', { value: Map });

const isBodiless = (method: string): boolean => /^(GET|HEAD)$/i.test(method);

function toRequest({ method, headers: given = {}, body, body_base64 }: Check, url: URL): Request {
  const headers = new Headers();
  for (const [name, value] of Object.entries(given)) {
    if (value !== null && /^(content-(type|encoding)|idempotency-key)$/i.test(name))
      headers.append(name, value);
  }
  if (body_base64 === undefined) {
    // Text has been decoded already.
    headers.delete('content-encoding');
    const type = headers.get('content-type') ?? '';
    headers.set('content-type', isMultipart(type) ? type : type.replace(/;.*/, ''));
  }
  const content = body_base64 === undefined ? (body as string | null | undefined) : fromBase64(body_base64);
  return new Request(url, {
    // The runtime refuses a method that it does not know.
    method: METHODS.find((known) => known === method.toUpperCase()) ?? 'POST',
    headers,
    body: isBodiless(method) ? null : content,
  });
}

function definedIn(found: InspectedBody = {}): InspectedBody {
  return Object.fromEntries(Object.entries(found).filter(([, value]) => value !== undefined));
}
