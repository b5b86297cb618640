import { statedLength } from '../runtime/body.ts';
import { DeadlineError, withDeadline } from '../runtime/deadline.ts';
import { reasonOf } from '../runtime/log.ts';
import { edgeFailureOf } from './edge-failure.ts';
import { type Refusal, refusal } from './refusal.ts';

const HOP_BY_HOP = new Set([
  'connection',
  'keep-alive',
  'proxy-connection',
  'proxy-authenticate',
  'proxy-authorization',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
]);

/**
 * Fields that are ours to set, or that would tell the next server of another host than the one called.
 * Servers that turn headers into variables read `_` as `-`.
 */
const NOT_THE_CALLERS =
  /^(?:host$|expect$|forwarded$|x_request[-_]id$|x-request_id$|x[-_](?:headgate[-_]|(?:url[-_]scheme|original[-_]host|forwarded[-_](?:host|proto|protocol|port|prefix|scheme|server|ssl))$))/;

/** The methods that `fetch` may send again, besides `GET` and `HEAD`, which can be given no body to stop that. */
const REPEATED_WITHOUT_BODY = new Set(['PUT', 'DELETE', 'OPTIONS']);

/** An error's message can quote the URL, whose path or query may hold a key. */
const PATH_OR_QUERY = /(:\/\/[^\s/?]*)\S*|\?\S*/g;

/** Where requests are sent on to. */
export interface Destination {
  /** A service binding, in place of the network. */
  readonly fetcher?: Fetcher | undefined;
  /** An object that sends the request on, by that same way. */
  readonly relay?: Fetcher | undefined;
  /** How long to wait for the response's headers. Its body may take any time. */
  readonly timeoutMs: number;
}

interface Readdressing {
  /** The response is one caller's own, so Cloudflare's cache is kept out of it, at the price of two no-cache headers on a read. */
  readonly isPrivate: boolean;
  /** Given if the request's body has been read. */
  readonly body?: Uint8Array | undefined;
  /** It goes to a Worker, which may read `cf`. */
  readonly keepsCf?: boolean;
  /** The origin must not get it twice. */
  readonly isOrder?: boolean;
}

export interface Failure {
  readonly refusal: Refusal;
  readonly reason: string;
}

/** The path that was classified, so that dot segments cannot climb out of a prefix, and the query as written. */
export function pathAndQuery({ url }: Request, path: string): string {
  const query = url.indexOf('?');
  return query === -1 ? path : path + url.slice(query);
}

/**
 * The same request at another URL, without hop-by-hop fields or any that claim to be ours. It follows no redirect,
 * since that would hand our secret to wherever it led.
 */
export function readdress(
  request: Request,
  url: string,
  { isPrivate, body: read, keepsCf, isOrder }: Readdressing,
): Request {
  const { method, headers } = request;
  const isRead = method === 'GET' || method === 'HEAD';
  const cache = isPrivate && isRead ? 'no-store' : undefined;
  const given = read === undefined ? request.body : isRead ? null : read;
  // When a connection drops, `fetch` sends such a request again unless it has a body. One of unknown length counts, though it is empty.
  const needsBody =
    isOrder &&
    REPEATED_WITHOUT_BODY.has(method) &&
    (read ? read.length === 0 : given === null || statedLength(request) === 0);
  const body = needsBody ? new ReadableStream({ pull: (controller) => controller.close() }) : given;
  // Copying a request is dear, so it is done once where that can be. Only a whole copy can give a `GET` a body.
  const outgoing =
    isRead && body !== null
      ? new Request(new Request(url, request), { redirect: 'manual', cache })
      : new Request(url, {
          method,
          headers,
          body,
          redirect: 'manual',
          cache,
          cf: keepsCf ? request.cf : undefined,
          duplex: 'half',
        } as RequestInit);
  const fields = outgoing.headers;
  removeFields(fields, NOT_THE_CALLERS);
  if (needsBody) fields.delete('content-length');
  // Fastify, for one, answers 415 to a chunked body that has no type.
  if (needsBody && !fields.has('content-type')) fields.set('content-type', 'text/plain');
  // `no-store` adds "no-cache", unless there is a directive already, and some servers then never answer 304.
  const isConditional = cache && (fields.has('if-none-match') || fields.has('if-modified-since'));
  if (isConditional && !fields.has('cache-control')) fields.set('cache-control', 'max-age=0');
  return outgoing;
}

/** Sends on a request that `readdress` has made. */
export async function send(
  request: Request,
  { fetcher, relay = fetcher, timeoutMs }: Destination,
): Promise<Response | Failure> {
  try {
    const answer = await withDeadline(relay ? relay.fetch(request) : fetch(request), timeoutMs);
    const failure =
      answer.status < 400 ? undefined : await withDeadline(edgeFailureOf(answer, !fetcher), timeoutMs);
    if (failure !== undefined) return { refusal: failure, reason: `status ${answer.status}` };
    // The body is not read, so a compressed one passes as it is.
    const response = new Response(answer.body, answer);
    removeFields(response.headers);
    return response;
  } catch (error) {
    const code = error instanceof DeadlineError ? 'ORIGIN_TIMEOUT' : 'ORIGIN_UNREACHABLE';
    return { refusal: refusal(code), reason: reasonWithoutUrl(error) };
  }
}

export function reasonWithoutUrl(error: unknown): string {
  return reasonOf(error).replace(PATH_OR_QUERY, '$1');
}

function removeFields(headers: Headers, alsoRemove?: RegExp): void {
  const unwanted: string[] = [];
  let connection = '';
  headers.forEach((value, name) => {
    if (name === 'connection') connection = value;
    if (HOP_BY_HOP.has(name) || alsoRemove?.test(name)) unwanted.push(name);
  });
  if (connection !== '' && connection !== 'keep-alive') {
    const named = connection
      .toLowerCase()
      .split(',')
      .map((name) => name.trim());
    unwanted.push(...[...headers.keys()].filter((name) => named.includes(name)));
  }
  for (const name of unwanted) headers.delete(name);
}
