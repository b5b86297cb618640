// The judge is the origin's own log. Windows are an hour long, so delivery jitter cannot blur a count.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { limit, policyOf } from '../support/gateway.ts';
import { inTurn, tally, times, until } from '../support/http.ts';
import { seededRandom } from '../support/random.ts';
import { Cluster, SEED, SHORT } from './cluster.ts';

const FAULTS = SHORT ? 12 : 120;
const LIMIT = 600;
const CANCELS = 40;
const SENDERS = 8;
/** Credit is closed by an alarm that finds the key this quiet. It is run early here, and in its own time in `quiet-keys.chaos.ts`. */
const IDLE_MS = 4200;

const policy = policyOf([limit(LIMIT, 3600)], {
  origin_timeout_seconds: 2,
  routes: [
    { match: 'POST /order', lane: 'order', idempotent: true },
    { match: 'POST /cancel-all', lane: 'priority', limits: [limit(CANCELS, 3600)] },
  ],
});

async function startCluster() {
  const cluster = await Cluster.start(policy);
  onTestFinished(() => cluster.stop());
  return cluster;
}

test(`${FAULTS} kills, aborts and evictions under load`, async () => {
  const cluster = await startCluster();
  const random = seededRandom(SEED);
  const keys = [];
  const filled = new Map();
  const faults = { kill: 0, abort: 0, evict: 0 };
  let running = true;
  let paused = false;

  const newKey = async () => {
    const response = await cluster.admin('POST /keys', {});
    if (response.status === 201) keys.push({ ...response.json, faults: [], spent: false, inOutage: 0 });
  };
  /** Mostly the newest key, until it is spent; now and then an old one, to see if a crash gave it more. */
  const pick = () => (random(10) === 0 ? keys[random(keys.length)] : keys.at(-1));

  async function order(key, id) {
    for (let attempt = 0; attempt < 4; attempt++) {
      const send = (isolate) =>
        cluster.send(isolate, key, 'POST /order', { headers: { 'idempotency-key': id } });
      const responses = await times(2, send);
      for (const { status, text } of responses)
        if (status === 200) filled.set(id, new Set([...(filled.get(id) ?? []), text]));
      if (responses.some(({ status }) => status === 429)) return;
    }
  }

  /** An exit whose call a crash cuts off passes under the outage rules, and so has no limit headers. */
  async function cancelAll(key) {
    const { status, headers } = await cluster.send(random(2), key, 'POST /cancel-all');
    if (status === 200 && headers['x-ratelimit-remaining'] === undefined) key.inOutage++;
  }

  const load = times(SENDERS, async (sender) => {
    for (let count = 0; running; count++) {
      const key = pick() ?? { key: 'not-made-yet' };
      if (paused) await sleep(20);
      else if (sender === 0 && (keys.length === 0 || keys.at(-1).spent)) await newKey();
      else if (sender === 1) await order(key, `order-${count}`);
      else if (random(10) === 0) await cancelAll(key);
      else if ((await cluster.send(random(2), key, 'GET /data')).status === 429) key.spent = true;
    }
  });

  for (let fault = 0; fault < FAULTS; fault++) {
    await sleep(200 + random(500));
    while (keys.length === 0) await sleep(50);
    const key = keys.at(-1);
    const kind = ['kill', 'abort', 'evict'][fault < 3 ? fault : Math.floor(random(21) / 10)];
    paused = kind === 'evict';
    if (paused) await sleep(IDLE_MS);
    for (const hit of kind === 'kill' ? keys.slice(-2) : [key]) hit.faults.push(kind);
    await cluster[kind](key);
    paused = false;
    faults[kind]++;
  }
  // A slow machine may not have spent a key yet.
  await until(() => keys.some((key) => key.spent), Boolean, 120_000).finally(() => (running = false));
  await load;

  const spent = keys.filter((key) => key.spent);
  const counts = spent.map(
    (key) => cluster.served(key, '/data').length + cluster.served(key, '/order').length,
  );
  const ids = cluster.origin.seen.flatMap(({ headers }) => headers['idempotency-key'] ?? []);
  console.log({
    ...faults,
    keys: keys.length,
    spent: spent.length,
    orders: ids.length,
    least: Math.min(...counts),
    most: Math.max(...counts),
  });
  expect(spent.length).toBeGreaterThan(0);
  expect(filled.size).toBeGreaterThan(0);

  for (const key of keys) {
    const served = cluster.served(key, '/data').length + cluster.served(key, '/order').length;
    expect(served).toBeLessThanOrEqual(LIMIT);
    expect(cluster.served(key, '/cancel-all').length - key.inOutage).toBeLessThanOrEqual(CANCELS);
    expect(key.inOutage).toBeLessThanOrEqual(SENDERS * key.faults.length);
    // A crash may forfeit 5%, and an eviction nothing.
    if (key.spent)
      expect(served + (key.lost ?? 0), key.faults.join()).toBeGreaterThanOrEqual(
        LIMIT - key.faults.filter((kind) => kind !== 'evict').length * 0.05 * LIMIT,
      );
    expect([200, 429]).toContain((await cluster.send(1, key, 'POST /cancel-all')).status);
  }
  expect(new Set(ids).size).toBe(ids.length);
  for (const [id, answers] of filled) expect([ids.includes(id), answers.size]).toEqual([true, 1]);
});

test('limits and revocation hold across isolates', async () => {
  const cluster = await startCluster();
  const [limited, ...revoked] = await inTurn(11, async () => (await cluster.admin('POST /keys', {})).json);
  expect(tally(await times(2 * LIMIT, (n) => cluster.send(n % 2, limited, 'GET /data')))).toEqual({
    200: LIMIT,
    429: LIMIT,
  });
  expect(cluster.served(limited, '/data')).toHaveLength(LIMIT);

  for (const key of revoked) {
    const burst = (path) => times(20, (n) => cluster.send(n % 2, key, `GET ${path}`));
    await burst('/before');
    const [during] = [burst('/during'), await cluster.admin(`DELETE /keys/${key.id}`)];
    expect(tally(await burst('/after'))).toEqual({ 401: 20 });
    await during;
    expect(cluster.served(key, '/after')).toEqual([]);
  }
});
