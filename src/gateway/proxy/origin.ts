import type { Answer, Outbound } from '../../enforcement/front-end.ts';
import { connectingAddress } from '../../engine/policy/address.ts';
import { baseUrlOf } from '../../engine/policy/schema/base-url.ts';
import { pathAndQuery, readdress, send } from '../../http/forward.ts';
import { rewriteLinks } from '../../http/rewrite-links.ts';
import type { Bindings, Invocation } from '../../protocol/bindings.ts';
import type { QuietLog } from '../../runtime/log.ts';
import type { Admission } from './backend.ts';

/** Hands an admitted request to the origin, and says who sent it. */
export class Origin {
  /** Scheme, host and any path prefix. Without it a service binding gets the caller's own host. */
  readonly #base: string | undefined;
  readonly #baseUrl: URL | undefined;
  readonly #timeoutMs: number;
  readonly #log: QuietLog;

  /** Throws if the bindings name no usable origin. */
  constructor({ ORIGIN, ORIGIN_URL, ORIGIN_SECRET }: Bindings, timeoutMs: number, log: QuietLog) {
    if (ORIGIN !== undefined && typeof ORIGIN.fetch !== 'function') {
      throw new Error('ORIGIN: must be a service binding; put an address in ORIGIN_URL');
    }
    if (ORIGIN_SECRET && !/^[\x20-\x7e]+$/.test(ORIGIN_SECRET)) {
      throw new Error('ORIGIN_SECRET: it is sent as a header, so use printable ASCII on one line');
    }
    this.#base = ORIGIN === undefined ? baseOf(ORIGIN_URL) : undefined;
    this.#baseUrl = this.#base === undefined ? undefined : new URL(this.#base);
    this.#timeoutMs = timeoutMs;
    this.#log = log;
  }

  async forward(outbound: Outbound, admission: Admission, { env }: Invocation): Answer {
    const { request, body, relay } = outbound;
    const { url, requestId, caller } = admission;
    const address = (this.#base ?? url.origin) + pathAndQuery(request, url.pathname);
    const isPrivate = caller.kind === 'key' || request.headers.has('authorization');
    // A service binding has no connection to drop, and so is never sent a request again.
    const isBound = env.ORIGIN !== undefined;
    const outgoing = readdress(request, address, {
      isPrivate,
      body,
      keepsCf: isBound,
      isOrder: admission.isOrder && !isBound,
    });
    describeCaller(outgoing.headers, request, admission);
    if (env.ORIGIN_SECRET) outgoing.headers.set('x-headgate-secret', env.ORIGIN_SECRET);

    const result = await send(outgoing, {
      fetcher: env.ORIGIN,
      relay,
      timeoutMs: this.#timeoutMs,
    });
    if (result instanceof Response) {
      if (this.#baseUrl !== undefined) rewriteLinks(result.headers, this.#baseUrl, url);
      return result;
    }
    const { code } = result.refusal;
    this.#log.write('error', 'origin_failed', code, { code, request_id: requestId, reason: result.reason });
    return result.refusal;
  }
}

function describeCaller(
  headers: Headers,
  request: Request,
  { url, requestId, caller, isUpgrade }: Admission,
): void {
  headers.set('x-request-id', requestId);
  headers.set('x-forwarded-host', url.host);
  headers.set('x-forwarded-proto', url.protocol.slice(0, -1));
  // On the way to another zone, Cloudflare replaces CF-Connecting-IP with an address that all Workers share.
  const address = connectingAddress(request.headers);
  if (address !== null) headers.set('x-headgate-address', address);
  if (isUpgrade) headers.set('upgrade', 'websocket');
  if (caller.kind !== 'key') return;
  headers.set('x-headgate-key-id', caller.keyId);
  headers.set('x-headgate-account', caller.account);
  headers.set('x-headgate-tier', caller.tier.name);
}

function baseOf(address: string | undefined): string {
  const base = baseUrlOf(address);
  if (base !== undefined) return base;
  throw new Error(
    'ORIGIN_URL: set it to an address such as "https://api.example.com", without a query or password',
  );
}
