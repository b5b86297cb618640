// Whole proxied requests: Headgate beside the peer and the floor, in interleaved rounds.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import autocannon from 'autocannon';
import { http, times } from '../test/support/http.ts';
import { type Contender, type Path, startFloor, startHeadgate, startPeer } from './contenders.ts';
import { atRate, median, mostWithin, percentile } from './measure.ts';
import { table, target } from './report.ts';

const CONNECTIONS = 32;
const ROUNDS = Number(process.env.ROUNDS ?? 5);
const SECONDS = 3;
const STEADY_ATTEMPTS = 10;
/** A little under the 1 s window, so that delivery jitter cannot add to any limiter's count. */
const JUDGED_SPAN_MS = 900;

type Row = Record<string, string | number>;
type Run = Record<'rate' | 'p50' | 'p99' | 'calls' | 'rows' | 'most', number>;

let arrivals: number[] = [];

async function load(contender: Contender, path: Path, keys: string[], duration: number): Promise<Run> {
  await contender.counts();
  arrivals = [];
  const latencies: number[] = [];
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
      client.setRequests(share.map((key) => ({ headers: { 'x-api-key': key } })));
    },
  });
  let unexpected = 0;
  instance.on('response', (_client, status, _bytes, latency) => {
    latencies.push(latency);
    if (status !== 200 && !(status === 429 && path === 'tight')) unexpected++;
  });
  const { duration: seconds, errors } = await instance;
  if (unexpected + errors > 0)
    throw new Error(`${contender.name} failed ${unexpected + errors} requests on /${path}`);
  // Lets work that follows a burst finish, so that it is counted here and slows nobody else's round.
  await sleep(1000);
  const { calls, rows } = await contender.counts();
  const count = latencies.length;
  const [p50, p99] = [percentile(latencies, 0.5), percentile(latencies, 0.99)];
  return {
    rate: count / seconds,
    p50,
    p99,
    calls: calls / count,
    rows: rows / count,
    most: mostWithin(arrivals, JUDGED_SPAN_MS),
  };
}

/** Gives the median, over rounds, of the first contender's rate against each one's in the same round. */
async function compare(
  title: string,
  contenders: Contender[],
  path: Path,
  keyCount: number,
): Promise<number[]> {
  const entries = [];
  for (const contender of contenders) {
    const keys = await contender.keys(path, keyCount);
    for (const key of keys) await send(contender, path, key);
    await load(contender, path, keys, 2);
    entries.push({ contender, keys, runs: [] as Run[] });
  }
  for (let round = 0; round < ROUNDS; round++) {
    for (const { contender, keys, runs } of entries) {
      // Wakes the objects that were evicted while the others ran.
      if (keyCount > 1) await load(contender, path, keys, 2);
      runs.push(await load(contender, path, keys, SECONDS));
    }
  }
  const rows = entries.map(({ contender, runs }): Row => {
    const typical = (field: keyof Run): number => median(runs.map((run) => run[field]));
    const most =
      path === 'tight' ? { 'Most admitted in a window': Math.max(...runs.map((run) => run.most)) } : {};
    return {
      Limiter: contender.name,
      'Requests/s': typical('rate'),
      'p50 ms': typical('p50'),
      'p99 ms': typical('p99'),
      'Calls per request': typical('calls'),
      'Rows per request': typical('rows'),
      ...most,
    };
  });
  table(title, rows);
  return entries.map(({ runs }) => median(runs.map((run, round) => entries[0].runs[round].rate / run.rate)));
}

function send({ url }: Contender, path: Path, key: string): Promise<{ status: number }> {
  return http(url, `GET /${path}`, { headers: { 'x-api-key': key } });
}

/** One request opens the window, and bursts come just before and just after its end. */
async function mostAtEdge(contender: Contender): Promise<number> {
  const [key] = await contender.keys('tight', 1);
  await send(contender, 'tight', key);
  arrivals = [];
  for (const pause of [750, 300]) {
    await sleep(pause);
    await times(12, () => send(contender, 'tight', key));
  }
  return mostWithin(arrivals, JUDGED_SPAN_MS);
}

/**
 * From a run in which every request was admitted. The peer's window sometimes fails to reset, and the
 * rows of the refusals that follow would be held against it.
 */
async function rowsAtSteadyRate(contender: Contender): Promise<number> {
  for (let attempt = 0; attempt < STEADY_ATTEMPTS; attempt++) {
    const [key] = await contender.keys('steady', 1);
    await contender.counts();
    const responses = await atRate(100, 1000, () => send(contender, 'steady', key));
    await sleep(1000);
    const refused = responses.filter(({ status }) => status !== 200).length;
    if (refused === 0) return (await contender.counts()).rows / responses.length;
    console.log(`\n${contender.name} refused ${refused} of ${responses.length} requests within its limits.`);
  }
  throw new Error(`${contender.name} refused steady traffic in each of ${STEADY_ATTEMPTS} runs`);
}

export async function benchProxy(): Promise<Row[]> {
  const origin = createServer({ keepAliveTimeout: 600_000 }, (_request, response) => {
    arrivals.push(performance.now());
    response.setHeader('content-type', 'application/json').end('{"ok":true}');
  });
  await once(origin.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${(origin.address() as AddressInfo).port}`;
  const all = [
    await startHeadgate(url),
    await startFloor(url),
    await startPeer(url, 1),
    await startPeer(url, 3),
  ];
  const [headgate, floor, single, stacked] = all;
  try {
    const hot = await compare('One hot key', all, 'open', 1);
    const refusals = await compare(
      'A flood of refusals, at a limit of 10 a second',
      [headgate, single, stacked],
      'tight',
      1,
    );
    const paced: Row[] = [];
    for (const contender of [headgate, single, stacked]) {
      const [most, rows] = [await mostAtEdge(contender), await rowsAtSteadyRate(contender)];
      paced.push({
        Limiter: contender.name,
        "Most admitted across a window's edge, limit 10": most,
        'Rows per request at 100/s': rows,
      });
    }
    table('Paced traffic', paced);
    const many = await compare('1,000 keys', [headgate, floor, single], 'open', 1000);
    return [
      target('Hot key, against the peer with three limits', hot[3], 'at least', 4),
      target('Hot key, against the peer with one limit', hot[2], 'at least', 1.25),
      target('Hot key, against the floor', hot[1], 'at least', 0.6),
      target("Refusals, against the better of the peer's", Math.min(refusals[1], refusals[2]), 'at least', 4),
      target('1,000 keys, against the peer with one limit', many[2], 'at least', 1),
      target(
        'Rows per admitted request at 100/s',
        Number(paced[0]['Rows per request at 100/s']),
        'at most',
        0.2,
      ),
    ];
  } finally {
    await Promise.all(all.map((contender) => contender.stop()));
    origin.close().closeAllConnections();
  }
}
