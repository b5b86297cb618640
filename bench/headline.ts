// Headgate beside the floor and the peer, and beside the commit that `AGAINST` names.
import { setTimeout as sleep } from 'node:timers/promises';
import { times } from '../test/support/http.ts';
import {
  type Contest,
  compare,
  each,
  FLOOD,
  HOT_KEY,
  MANY_KEYS,
  printContests,
  type Result,
} from './compare.ts';
import {
  type Contender,
  LIMITS,
  PEER_NAMES,
  startFloor,
  startHeadgate,
  startHeadgateAt,
  startPeer,
} from './contenders.ts';
import { checkExact, checkOneHop, mostAdmitted } from './guarantees.ts';
import { send, usedKeys } from './load.ts';
import { atRate, median } from './measure.ts';
import { startOrigin } from './origin.ts';
import { spread, table } from './report.ts';
import { benchStartUp } from './start-up.ts';

type Start = (originUrl: string) => Promise<Contender>;

const startSinglePeer: Start = (url) => startPeer(url, 1);
const startStackedPeer: Start = (url) => startPeer(url, 3);

interface Paced {
  readonly name: string;
  readonly mostAtEdge: number;
  readonly steadyRows: number;
}

interface Refusals {
  readonly flood: Contest;
  /** In the order of the flood's results. */
  readonly paced: readonly Paced[];
}

/** Gives `measure` new runtimes: the working tree's, the other commit's if there is one, and the rivals'. */
async function beside<Figures>(
  rivals: readonly Start[],
  measure: (all: Contender[]) => Promise<Figures>,
): Promise<Figures> {
  const { AGAINST } = process.env;
  const others: Start[] = AGAINST ? [(url) => startHeadgateAt(AGAINST, url)] : [];
  const origin = await startOrigin();
  const all: Contender[] = [];
  try {
    for (const start of [startHeadgate, ...others, ...rivals]) all.push(await start(origin.url));
    return await measure(all);
  } finally {
    await Promise.all(all.map((contender) => contender.stop()));
    origin.close();
  }
}

/** One request opens the window, and bursts come just before and just after its end. */
async function mostAtEdge(contender: Contender): Promise<number> {
  const [key] = await contender.keys('tight', 1);
  const exchanges = [await send(contender, 'tight', key)];
  for (const pause of [750, 300]) {
    await sleep(pause);
    exchanges.push(...(await times(12, () => send(contender, 'tight', key))));
  }
  if (contender.isHeadgate)
    checkExact(`${contender.name}, at a window's edge`, exchanges, LIMITS.tight[0].requests);
  return mostAdmitted(exchanges);
}

/** Per request sent. The peer's window sometimes fails to reset, and its refusals must not count against it. */
async function rowsAtSteadyRate(contender: Contender): Promise<number> {
  const [key] = await usedKeys(contender, 'steady', 1);
  await contender.counts();
  // The first request leaves the window, so that every admission in it is among the exchanges.
  await sleep(1100);
  const exchanges = await atRate(100, 1000, () => send(contender, 'steady', key));
  const counts = await contender.counts();
  if (contender.isHeadgate) {
    checkExact(`${contender.name}, at 100/s`, exchanges, LIMITS.steady[1].requests);
    checkOneHop(`${contender.name}, at 100/s`, counts, exchanges.length);
  }
  return counts.rows / exchanges.length;
}

/** These are counts of light loads, so the contenders run together. They run first, so that no other key's alarm is counted. */
async function measurePaced(all: readonly Contender[]): Promise<Paced[]> {
  const steadyRows = await Promise.all(all.map(rowsAtSteadyRate));
  const most = await Promise.all(all.map(mostAtEdge));
  return all.map(({ name }, index) => ({ name, mostAtEdge: most[index], steadyRows: steadyRows[index] }));
}

const measureHotKey = (): Promise<Contest> =>
  beside([startFloor, startSinglePeer, startStackedPeer], (all) => compare(all, HOT_KEY));

const measureManyKeys = (): Promise<Contest> =>
  beside([startFloor, startSinglePeer], (all) => compare(all, MANY_KEYS));

const measureRefusals = (): Promise<Refusals> =>
  beside([startSinglePeer, startStackedPeer], async (all) => ({
    paced: await measurePaced(all),
    flood: await compare(all, FLOOD),
  }));

function printCounts({ flood, paced }: Refusals): void {
  table(
    'Counts',
    paced.map(({ name, mostAtEdge, steadyRows }, index) => ({
      Limiter: name,
      'Most admitted in the flood, at a limit of 10': Math.max(...each(flood.results[index], 'mostAdmitted')),
      "Most admitted across a window's edge": mostAtEdge,
      'Rows per request at 100/s': steadyRows,
    })),
  );
}

function printReadmeTable(many: Contest, hot: Contest, { flood, paced }: Refusals): void {
  const rate = (result: Result): string => spread(each(result, 'rate'));
  const typicalRate = (result: Result): number => median(each(result, 'rate'));
  const row = <Entry extends { name: string }>(
    label: string,
    entries: readonly Entry[],
    peerName: string,
    cell: (entry: Entry) => string | number,
  ) => ({
    '': label,
    Headgate: cell(entries[0]),
    '`hono-rate-limiter`': cell(entries.find(({ name }) => name === peerName)),
  });
  const [fasterPeer] = flood.results
    .filter(({ name }) => Object.values(PEER_NAMES).includes(name))
    .sort((one, other) => typicalRate(other) - typicalRate(one));
  table("The README's figures", [
    row('Requests a second over 1,000 keys, with three limits to its one', many.results, PEER_NAMES[1], rate),
    row('Rows written per request on that load', many.results, PEER_NAMES[1], (result) =>
      median(each(result, 'rows')),
    ),
    row(
      "Most admitted across a window's edge, at a limit of 10",
      paced,
      PEER_NAMES[1],
      (entry) => entry.mostAtEdge,
    ),
    row('Requests a second on one key, with three limits each', hot.results, PEER_NAMES[3], rate),
    row('Refusals a second', flood.results, fasterPeer.name, rate),
  ]);
}

export const benchHotKey = async (): Promise<void> => printContests(await measureHotKey());

export const benchManyKeys = async (): Promise<void> => printContests(await measureManyKeys());

export async function benchRefusals(): Promise<void> {
  const refusals = await measureRefusals();
  printContests(refusals.flood);
  printCounts(refusals);
}

export async function benchHeadline(): Promise<void> {
  const hot = await measureHotKey();
  const refusals = await measureRefusals();
  const many = await measureManyKeys();
  printContests(many, hot, refusals.flood);
  printCounts(refusals);
  benchStartUp();
  printReadmeTable(many, hot, refusals);
}
