import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { bundle } from '../test/support/build.ts';
import { gatewayWorker, migrate, startRuntime, urlOf } from '../test/support/runtime.ts';

export const ADMIN_TOKEN = 'bench-admin-token';

const limit = (requests: number, window_seconds: number) => ({ requests, window_seconds });

/** Three limits for each path. `open` is never reached, `tight` refuses a flood, and `steady` is 100 a second with room. */
export const LIMITS = {
  open: [limit(100_000, 1), limit(6_000_000, 60), limit(100_000_000, 3600)],
  tight: [limit(10, 1), limit(600, 60), limit(36_000, 3600)],
  steady: [limit(120, 1), limit(6000, 60), limit(360_000, 3600)],
};

export type Path = keyof typeof LIMITS;

export interface Contender {
  readonly name: string;
  readonly url: string;
  /** New keys for one of the paths. */
  keys(path: Path, count: number): Promise<string[]>;
  /** Object calls and rows written since it was last asked. */
  counts(): Promise<{ calls: number; rows: number }>;
  stop(): Promise<void>;
}

/** Each contender gets a runtime of its own, with its storage on disk. */
async function start(name: string, worker: string, bindings: object): Promise<Contender> {
  const script = `.wrangler/bench/${worker}.js`;
  await bundle(`bench/workers/${worker}.ts`, script, { minify: true });
  const storage = mkdtempSync(join('.wrangler/bench', 'state-'));
  const objects =
    worker === 'headgate' ? {} : { durableObjects: { LIMITER: { className: 'Limiter', useSQLite: true } } };
  const options = { handleStructuredLogs: () => {} };
  const runtime = await startRuntime([gatewayWorker(script, { bindings, ...objects })], storage, options);
  if (worker === 'headgate') await migrate(runtime);
  const url = await urlOf(runtime);

  async function newKey(tier: Path): Promise<string> {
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
    async stop() {
      await runtime.dispose();
      rmSync(storage, { recursive: true, force: true });
    },
  };
}

const mapLimits = <Value>(map: (limits: (typeof LIMITS)[Path]) => Value) =>
  Object.fromEntries(Object.entries(LIMITS).map(([path, limits]) => [path, map(limits)]));

export function startHeadgate(ORIGIN_URL: string, policy: object = {}): Promise<Contender> {
  const POLICY = { extends: 'trading', tiers: mapLimits((limits) => ({ limits })), ...policy };
  return start('Headgate', 'headgate', { ORIGIN_URL, ADMIN_TOKEN, POLICY });
}

export function startFloor(ORIGIN_URL: string): Promise<Contender> {
  return start('Floor', 'floor', { ORIGIN_URL });
}

export function startPeer(ORIGIN_URL: string, count: 1 | 3): Promise<Contender> {
  const name = count === 1 ? 'Peer, one limit' : 'Peer, three limits';
  return start(name, 'peer', { ORIGIN_URL, LIMITS: mapLimits((limits) => limits.slice(0, count)) });
}
