// What expressions, settling and `gateway` limits cost.
import { setTimeout as sleep } from 'node:timers/promises';
import { inTurn } from '../test/support/http.ts';
import { compare, HOT_KEY, printContests } from './compare.ts';
import { type Contender, startHeadgate } from './contenders.ts';
import { mostAdmitted } from './guarantees.ts';
import { drive, send, usedKeys } from './load.ts';
import { roundsOr } from './measure.ts';
import { startOrigin } from './origin.ts';
import { checkCount, spread, table } from './report.ts';

const ORDER = JSON.stringify({
  action: { type: 'order', market: 'BTC-USD', orders: [{ size: 1 }, { size: 2 }] },
});
const UNREACHED = { requests: 6_000_000, window_seconds: 60 };
const PLAIN = [{ match: 'POST /open', cost: 2, limits: [UNREACHED] }];
const EXPRESSIVE = [
  {
    match: 'POST /open',
    name: 'expressive',
    when: "body.action.type == 'order'",
    cost: 'size(body.action.orders)',
    limits: [{ ...UNREACHED, by: 'body.action.market' }],
  },
  { match: 'POST /settled', cost: { estimate: 5, final: 'response.body.ok ? 1 : 5' } },
];

const SHARING_KEYS = 1000;
const WAKE_SECONDS = 4;
const SHARED_SECONDS = 8;
/** The lower one is for a small machine to saturate. */
const [HIGH_LIMIT, LOW_LIMIT] = [2000, 200];
const SHARED = [HIGH_LIMIT, LOW_LIMIT].map((requests) => ({
  match: `GET /tight/${requests}`,
  limits: [{ requests, window_seconds: 1, per: 'gateway' }],
}));

interface SharedRun {
  readonly offered: number;
  readonly admitted: number;
  readonly calls: number;
}

/** One request at a time and with a pause, so that no two share a call. */
async function callsPerRequest(contender: Contender, path: string): Promise<number> {
  const [key] = await contender.keys('open', 1);
  await contender.counts();
  const sent = await inTurn(50, async () => {
    const { status } = await send(contender, path, key);
    if (status !== 200) throw new Error(`${contender.name} answered ${status} on /${path}`);
    await sleep(20);
  });
  await sleep(1000);
  return (await contender.counts()).limiterCalls / sent.length;
}

async function benchRoutes(originUrl: string): Promise<void> {
  const start = async (name: string, routes: object[]): Promise<Contender> => ({
    ...(await startHeadgate(originUrl, { routes })),
    name,
    body: ORDER,
  });
  const both = [await start('With expressions', EXPRESSIVE), await start('Plain', PLAIN)];
  const [expressive, plain] = both;
  try {
    const plainCalls = await callsPerRequest(plain, 'open');
    const settledCalls = await callsPerRequest(expressive, 'settled');
    printContests(await compare(both, HOT_KEY));
    table('Limiter calls per request', [{ Plain: plainCalls, Settled: settledCalls }]);
    checkCount('Limiter calls for a plain request', plainCalls, 1);
    checkCount('Limiter calls for a settled request', settledCalls, 2);
  } finally {
    await Promise.all(both.map((contender) => contender.stop()));
  }
}

/** Figures are per second. */
async function loadShared(gateway: Contender, keys: string[], limit: number): Promise<SharedRun> {
  const path = `tight/${limit}`;
  // Wakes the objects that have been evicted.
  await drive(gateway, path, keys, WAKE_SECONDS);
  await gateway.counts();
  const { seconds, latencies, admitted } = await drive(gateway, path, keys, SHARED_SECONDS);
  const { gatewayCalls } = await gateway.counts();
  checkCount('Admitted within a second by a `gateway` limit', mostAdmitted(admitted), limit);
  return {
    offered: latencies.length / seconds,
    admitted: admitted.length / seconds,
    calls: gatewayCalls / seconds,
  };
}

async function benchShared(originUrl: string): Promise<void> {
  const gateway = await startHeadgate(originUrl, { routes: SHARED });
  try {
    const keys = await usedKeys(gateway, 'open', SHARING_KEYS);
    const runs = new Map([HIGH_LIMIT, LOW_LIMIT].map((limit): [number, SharedRun[]] => [limit, []]));
    for (let round = 0; round < roundsOr(3); round++)
      for (const [limit, own] of runs) own.push(await loadShared(gateway, keys, limit));
    table(
      'A `gateway` limit that 1,000 keys share, through one isolate',
      [...runs].map(([limit, own]) => ({
        'Limit/s': limit,
        'Offered/s': spread(own.map(({ offered }) => offered)),
        'Admitted/s': spread(own.map(({ admitted }) => admitted)),
        "Its object's calls/s": spread(own.map(({ calls }) => calls)),
      })),
    );
  } finally {
    await gateway.stop();
  }
}

export async function benchLanguage(): Promise<void> {
  const origin = await startOrigin();
  try {
    await benchRoutes(origin.url);
    await benchShared(origin.url);
  } finally {
    origin.close();
  }
}
