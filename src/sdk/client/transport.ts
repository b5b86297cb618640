import type { Sender } from './adapt-fetch.ts';
import { MAX_TIMER_MS, untilAborted } from './clock.ts';
import { type Outgoing, settingsOf } from './request.ts';

const REDIRECTS = new Set([301, 302, 303, 307, 308]);
const MAX_REDIRECTS = 20;
const CREDENTIALS = ['authorization', 'proxy-authorization', 'cookie', 'x-api-key', 'idempotency-key'];
const BODY_HEADERS = ['encoding', 'language', 'length', 'location', 'type'].map((name) => `content-${name}`);

/** Stands for a redirect that the runtime followed, and so did not show. */
const HIDDEN_REDIRECT: Head = { status: 302, headers: new Headers() };

type Head = Pick<Response, 'status' | 'headers'>;

export interface TransportOptions {
  readonly fetch: Sender;
  readonly timeoutMs: number;
  /** The names of headers that no redirect may take to another origin. */
  readonly privateHeaders: readonly string[];
}

export interface Message extends Outgoing {
  readonly body: ArrayBuffer | undefined;
  readonly isOrder: boolean;
}

/** What came of one attempt. */
export type SendResult = {
  /** The server had answered the request itself already. */
  readonly redirected: boolean;
  /** The server's own last answer, if the attempt ended at another origin. */
  readonly departure: Head | undefined;
} & ({ readonly response: Response } | { readonly response?: undefined; readonly error: unknown });

interface Hop {
  readonly url: string;
  readonly method: string;
  readonly headers: Headers;
  readonly body: ArrayBuffer | undefined;
}

/** Requests and signals pass an abort on through weak references, so they are held for as long as the body is. */
const abortChains = new WeakMap<object, unknown>();

/** Makes one attempt, with its redirects. It never rejects. */
export async function send(message: Message, options: TransportOptions): Promise<SendResult> {
  const { request, body, isOrder } = message;
  const { fetch, timeoutMs, privateHeaders } = options;
  const timeout = new AbortController();
  const timer = setTimeout(
    () => timeout.abort(new DOMException(`No response within ${timeoutMs} ms`, 'TimeoutError')),
    Math.min(timeoutMs, MAX_TIMER_MS),
  );
  const signal = AbortSignal.any([message.signal, timeout.signal]);
  // A browser hides a redirect that it does not follow, so the runtime is left those that risk nothing.
  const followsByHand = request.redirect === 'follow' && (isOrder || privateHeaders.length > 0);
  const redirect = followsByHand ? 'manual' : request.redirect;
  let hop: Hop = { url: request.url, method: request.method, headers: request.headers, body };
  let redirects = 0;
  let departure: Head | undefined;
  try {
    for (; redirects <= MAX_REDIRECTS; redirects++) {
      const init = { method: hop.method, headers: hop.headers, body: hop.body, signal, redirect };
      const sent =
        redirects === 0
          ? new Request(request, init)
          : new Request(hop.url, { ...message.source.init, ...settingsOf(request), ...init });
      const response = await untilAborted(fetch(sent, init), signal);
      const next = followsByHand ? nextHop(hop, response, privateHeaders) : undefined;
      const repeatsOrder = isOrder && redirects === 0 && next?.method === hop.method;
      if (next === undefined || repeatsOrder) {
        if (response.redirected && !isSameOrigin(response.url, request.url)) departure ??= HIDDEN_REDIRECT;
        if (redirects > 0) Object.defineProperty(response, 'redirected', { value: true });
        abortChains.set(response.body ?? response, [message, sent, signal]);
        return { response, redirected: response.redirected, departure };
      }
      discard(response);
      departure = isSameOrigin(next.url, request.url) ? undefined : (departure ?? response);
      hop = next;
    }
    throw new TypeError(`The server redirected more than ${MAX_REDIRECTS} times`);
  } catch (error) {
    return { error, redirected: redirects > 0, departure };
  } finally {
    clearTimeout(timer);
  }
}

/** Frees the connection of a response that nobody will read. Not every library's body is a web stream. */
export function discard(response: Response): void {
  response.body?.cancel?.().catch(() => {});
}

function isSameOrigin(url: string, base: string): boolean {
  return new URL(url, base).origin === new URL(base).origin;
}

/** Where a redirect leads, by the Fetch standard's rules. Undefined if it is none, or cannot be followed. */
function nextHop(
  hop: Hop,
  { status, headers }: Response,
  privateHeaders: readonly string[],
): Hop | undefined {
  const location = headers.get('location');
  if (!REDIRECTS.has(status) || location === null || !URL.canParse(location, hop.url)) return undefined;
  const url = new URL(location, hop.url);
  if (url.protocol !== 'https:' && url.protocol !== 'http:') return undefined;
  const kept = new Headers(hop.headers);
  if (!isSameOrigin(url.href, hop.url))
    for (const name of [...CREDENTIALS, ...privateHeaders]) kept.delete(name);
  const becomesGet = status === 303 ? hop.method !== 'HEAD' : status < 303 && hop.method === 'POST';
  if (!becomesGet) return { ...hop, url: url.href, headers: kept };
  for (const name of BODY_HEADERS) kept.delete(name);
  return { url: url.href, method: 'GET', headers: kept, body: undefined };
}
