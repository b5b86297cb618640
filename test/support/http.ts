import { once } from 'node:events';
import { Agent, createServer, request as httpRequest } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { inspect } from 'node:util';

const pool = new Agent({ keepAlive: true, maxSockets: 64, timeout: 3000 });

/** Starts a request and sends the path exactly as given, which `fetch` would not. */
export function open(base, line, { headers = {}, agent = pool } = {}) {
  const [method, path] = line.split(' ');
  const defined = Object.entries(headers).filter(([, value]) => value !== undefined);
  return httpRequest(base, { method, path, agent, headers: Object.fromEntries(defined) });
}

/** One exchange over a real socket. Nothing is decompressed and no redirect is followed. */
export async function http(base, line, { body, headers, ...options } = {}) {
  const bytes =
    body === undefined || typeof body === 'string' || body instanceof Uint8Array
      ? body
      : JSON.stringify(body);
  const framed =
    bytes === undefined || headers?.['transfer-encoding']
      ? {}
      : { 'content-length': Buffer.byteLength(bytes) };
  const request = open(base, line, { ...options, headers: { ...framed, ...headers } });
  const [response] = await once(request.end(bytes), 'response');
  request.on('error', () => {});
  const raw = await buffer(response);
  return {
    status: response.statusCode,
    headers: response.headers,
    code: response.headers['x-headgate-code'],
    reused: request.reusedSocket,
    raw,
    text: raw.toString(),
    get json() {
      return JSON.parse(raw.toString());
    },
  };
}

/** An origin that logs what reaches it. `handler` takes the place of its usual answer. */
export async function startOrigin() {
  const origin = { seen: [], handler: undefined };
  origin.server = createServer(
    { maxHeaderSize: 1 << 18, keepAliveTimeout: 120_000 },
    async (request, response) => {
      const entry = {
        method: request.method,
        url: request.url,
        headers: request.headers,
        at: performance.now(),
      };
      const served = origin.seen.push(entry);
      if (origin.handler) return origin.handler(request, response);
      entry.body = await buffer(request).catch(() => undefined);
      response.setHeader('content-type', 'application/json').end(JSON.stringify({ served: served }));
    },
  );
  await once(origin.server.listen(0, '127.0.0.1'), 'listening');
  origin.url = `http://127.0.0.1:${origin.server.address().port}`;
  origin.close = () => origin.server.close().closeAllConnections();
  return origin;
}

export const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));

export async function inTurn(count, make) {
  const results = [];
  for (let index = 0; index < count; index++) results.push(await make(index));
  return results;
}

/**
 * Repeats `attempt` until `done` accepts its result: for work that goes on after a response. Throws, with the
 * last result, once its pauses add up to `withinMs`. Attempts are not timed, so a busy machine gets longer.
 */
export async function until(attempt, done, withinMs = 15_000) {
  let result = await attempt();
  for (let tries = 0; !done(result); tries++) {
    if (tries >= withinMs / 10)
      throw new Error(`Waited ${withinMs} ms for ${done}. The last result: ${inspect(result, { depth: 4 })}`);
    await new Promise((resolve) => setTimeout(resolve, 10));
    result = await attempt();
  }
  return result;
}

export const statuses = (responses) => responses.map(({ status }) => status);

/** How many responses had each status. */
export function tally(responses) {
  const counts = {};
  for (const { status } of responses) counts[status] = (counts[status] ?? 0) + 1;
  return counts;
}
