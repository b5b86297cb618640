import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { bundle } from '../test/support/build.ts';
import { gatewayWorker, migrate, startRuntime, urlOf } from '../test/support/runtime.ts';

export const ADMIN_TOKEN = 'bench-admin-token';

const limit = (requests: number, window_seconds: number) => ({ requests, window_seconds });

/**
 * Three limits for each path. `open` is never reached, `tight` refuses a flood, `steady` is 100 a second with
 * room, and `many` is a real tier with a route's limit. The peer with one limit gets the first. Bar the flood that is
 * the minute's, which is its best case, since it then resets its counter least often.
 */
export const LIMITS = {
  open: [limit(6_000_000, 60), limit(100_000, 1), limit(100_000_000, 3600)],
  tight: [limit(10, 1), limit(600, 60), limit(36_000, 3600)],
  steady: [limit(7200, 60), limit(120, 1), limit(360_000, 3600)],
  many: [limit(6000, 60), limit(100, 1), limit(20, 1)],
};

export type Path = keyof typeof LIMITS;

export interface Contender {
  readonly name: string;
  readonly url: string;
  /** If set, it is sent POSTs of this in place of GETs. */
  readonly body?: string;
  /** How a key is presented, if not in `X-API-Key` alone. */
  headersFor?(key: string): Record<string, string>;
  /** New keys for one of the paths, or on one of the `trading` preset's tiers. */
  keys(tier: string, count: number): Promise<string[]>;
  /** Since it was last asked: object calls, those to limiters and to the gateway's, rows written, and D1's queries and rows. */
  counts(): Promise<
    Record<'calls' | 'limiterCalls' | 'gatewayCalls' | 'rows' | 'queries' | 'd1Read' | 'd1Written', number>
  >;
  database(): Promise<D1Database>;
  stop(): Promise<void>;
}

const bundles = new Map<string, Promise<void>>();

/** Each contender gets a runtime of its own, with its storage on disk. */
async function start(name: string, worker: string, bindings: object): Promise<Contender> {
  const script = `.wrangler/bench/${worker}.js`;
  if (!bundles.has(worker))
    bundles.set(worker, bundle(`bench/workers/${worker}.ts`, script, { minify: true }));
  await bundles.get(worker);
  const storage = mkdtempSync(join('.wrangler/bench', 'state-'));
  const objects =
    worker === 'headgate' ? {} : { durableObjects: { LIMITER: { className: 'Limiter', useSQLite: true } } };
  const options = { handleStructuredLogs: () => {} };
  const runtime = await startRuntime([gatewayWorker(script, { bindings, ...objects })], storage, options);
  if (worker === 'headgate') await migrate(runtime);
  const url = await urlOf(runtime);

  async function newKey(tier: string): Promise<string> {
    if (worker !== 'headgate') return crypto.randomUUID();
    const request = {
      method: 'POST',
      headers: { authorization: `Bearer ${ADMIN_TOKEN}` },
      body: JSON.stringify({ tier }),
    };
    return (await (await fetch(`${url}/_gate/keys`, request)).json()).key;
  }

  return {
    name,
    url,
    async keys(path, count) {
      const keys: string[] = [];
      while (keys.length < count) keys.push(await newKey(path));
      return keys;
    },
    counts: async () => (await fetch(`${url}/__counts`)).json(),
    database: () => runtime.getD1Database('DB', 'headgate'),
    async stop() {
      await runtime.dispose();
      rmSync(storage, { recursive: true, force: true });
    },
  };
}

const mapLimits = <Value>(map: (limits: (typeof LIMITS)[Path]) => Value) =>
  Object.fromEntries(Object.entries(LIMITS).map(([path, limits]) => [path, map(limits)]));

export function startHeadgate(
  ORIGIN_URL: string,
  policy: object = {},
  vars: object = {},
): Promise<Contender> {
  const tiers = { ...mapLimits((limits) => ({ limits })), many: { limits: LIMITS.many.slice(0, 2) } };
  const routes = [{ match: 'GET /many', limits: LIMITS.many.slice(2) }];
  const POLICY = { extends: 'trading', tiers, routes, ...policy };
  return start('Headgate', 'headgate', { ORIGIN_URL, ADMIN_TOKEN, POLICY, ...vars });
}

export function startFloor(ORIGIN_URL: string): Promise<Contender> {
  return start('Floor', 'floor', { ORIGIN_URL });
}

export function startPeer(ORIGIN_URL: string, count: 1 | 3): Promise<Contender> {
  const name = count === 1 ? 'Peer, one limit' : 'Peer, three limits';
  return start(name, 'peer', { ORIGIN_URL, LIMITS: mapLimits((limits) => limits.slice(0, count)) });
}
