// Sends whole proxied requests to one contender.
import autocannon from 'autocannon';
import { http, times } from '../test/support/http.ts';
import type { Contender } from './contenders.ts';
import type { Exchange } from './guarantees.ts';

export const CONNECTIONS = 32;

export interface Driven {
  readonly seconds: number;
  /** One for each request that was answered. */
  readonly latencies: number[];
  /** Kept only under `/tight`, which is the only path where a request may be refused. */
  readonly admitted: Exchange[];
}

const methodOf = ({ body }: Contender): 'GET' | 'POST' => (body === undefined ? 'GET' : 'POST');
const headersOf = ({ headersFor }: Contender, key: string): Record<string, string> =>
  headersFor?.(key) ?? { 'x-api-key': key };

/** Sends requests as fast as they are answered, for `duration` seconds. */
export async function drive(
  contender: Contender,
  path: string,
  keys: string[],
  duration: number,
): Promise<Driven> {
  const latencies: number[] = [];
  const admitted: Exchange[] = [];
  const isTight = path.startsWith('tight');
  let clients = 0;
  const instance = autocannon({
    url: `${contender.url}/${path}`,
    connections: CONNECTIONS,
    duration,
    sampleInt: 100,
    // Each connection goes round its own share of the keys.
    setupClient(client) {
      const own = clients++;
      const share = keys.length === 1 ? keys : keys.filter((_, index) => index % CONNECTIONS === own);
      const request = { method: methodOf(contender), body: contender.body };
      client.setRequests(share.map((key) => ({ ...request, headers: headersOf(contender, key) })));
    },
  });
  const unexpected: number[] = [];
  instance.on('response', (_client, status, _bytes, latency) => {
    latencies.push(latency);
    if (status !== 200 && !(status === 429 && isTight)) unexpected.push(status);
    if (status !== 200 || !isTight) return;
    const answeredAt = performance.now();
    admitted.push({ status, sentAt: answeredAt - latency, answeredAt });
  });
  const { duration: seconds, errors } = await instance;
  if (errors > 0) throw new Error(`${contender.name} left ${errors} requests on /${path} unanswered`);
  if (unexpected.length > 0) {
    const statuses = [...new Set(unexpected)].join(' or ');
    throw new Error(`${contender.name} answered ${unexpected.length} requests on /${path} with ${statuses}`);
  }
  return { seconds, latencies, admitted };
}

export async function send(contender: Contender, path: string, key: string): Promise<Exchange> {
  const sentAt = performance.now();
  const { status } = await http(contender.url, `${methodOf(contender)} /${path}`, {
    body: contender.body,
    headers: headersOf(contender, key),
  });
  return { status, sentAt, answeredAt: performance.now() };
}

/** New keys that have each sent one request, so that the key is loaded and its object exists. */
export async function usedKeys(contender: Contender, path: string, count: number): Promise<string[]> {
  const keys = await contender.keys(path, count);
  await times(8, async (share) => {
    for (const key of keys.filter((_, index) => index % 8 === share)) await send(contender, path, key);
  });
  return keys;
}
