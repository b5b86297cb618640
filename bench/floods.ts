// An account's HTTP cancel-all, while one of its sockets floods.
import { http } from '../test/support/http.ts';
import { type Contender, startHeadgate } from './contenders.ts';
import { startFlooder } from './flooder.ts';
import { atRate, percentile } from './measure.ts';
import { checkCount, table } from './report.ts';
import { startSocketOrigin } from './socket-origin.ts';
import { POLICY, TIGHT_LIMIT, WAYS, type Way } from './socket-policy.ts';

/** Orders a second: 100 times the limit, as in the chaos suite's floods, and twice that. */
const RATES = [1000, 2000];
/** Not a divisor of the flood's rate, so that they come at all points between its bursts. */
const CANCEL_ALLS_PER_SECOND = 97;

/** The loads take turns, and a flood starts afresh with each. */
interface Schedule {
  readonly seconds: number;
  readonly turns: number;
}

/** Unbroken, since in a long rest a gateway would collect its garbage untimed, and have its objects evicted. */
const SUSTAINED: Schedule = { seconds: 60, turns: 1 };
/** Here one cancel-all in 97 meets a flood's start. */
const STOP_AND_GO: Schedule = { seconds: 1, turns: 30 };
const WARM_UP_SECONDS = 3;
/** By default, a socket without routes must reconnect before its flood is over. */
const LONGEST_LIFETIME = { CPU_LIMIT_MS: 300_000 };

interface Flood {
  readonly way: Way;
  readonly perSecond: number;
}

interface Load {
  readonly name: string;
  /** Gives the time that each cancel-all took. */
  run(seconds: number): Promise<number[]>;
  stop(): Promise<unknown>;
}

const nameOf = (flood?: Flood): string => (flood ? `${flood.way}, ${flood.perSecond} a second` : 'No flood');

async function loadOn(gateway: Contender, flood: Flood | undefined): Promise<Load> {
  const [key] = await gateway.keys('tight', 1);
  const flooder = await startFlooder(gateway.url + WAYS[flood?.way ?? 'Routed'], key);
  const openedAt = performance.now();
  const cancelAll = async (): Promise<number> => {
    const sentAt = performance.now();
    const { status } = await http(gateway.url, 'POST /cancel-all', { headers: { 'x-api-key': key } });
    if (status !== 200) throw new Error(`A cancel-all got ${status}`);
    return performance.now() - sentAt;
  };
  async function checkRefused(): Promise<void> {
    const mostAdmitted = (): number => TIGHT_LIMIT * Math.ceil((performance.now() - openedAt) / 1000);
    const unrefused = await flooder.unrefused(mostAdmitted());
    checkCount(`${nameOf(flood)}: orders not refused`, unrefused, mostAdmitted());
  }
  return {
    name: nameOf(flood),
    async run(seconds) {
      const [, took] = await Promise.all([
        flood && flooder.flood(flood.perSecond, seconds),
        atRate(CANCEL_ALLS_PER_SECOND, seconds * CANCEL_ALLS_PER_SECOND, cancelAll),
      ]);
      if (flood?.way === 'Routed') await checkRefused();
      return took;
    },
    stop: flooder.stop,
  };
}

/** A p99 needs many samples, so each load's turns are pooled. */
async function inTurns(loads: readonly Load[], { seconds, turns }: Schedule): Promise<void> {
  const took = new Map(loads.map(({ name }): [string, number[]] => [name, []]));
  for (let turn = 0; turn < turns; turn++)
    for (const { name, run } of loads) took.get(name).push(...(await run(seconds)));
  table(
    `The account's HTTP cancel-all, in ${turns} × ${seconds} s`,
    [...took].map(([Flood, times]) => ({
      Flood,
      'p50 ms': percentile(times, 0.5),
      'p99 ms': percentile(times, 0.99),
      'Most ms': percentile(times, 1),
    })),
  );
}

export async function benchFloods(): Promise<void> {
  const origin = await startSocketOrigin();
  const floods = RATES.flatMap((perSecond) => Object.keys(WAYS).map((way: Way) => ({ way, perSecond })));
  const gateways: Contender[] = [];
  const loads: Load[] = [];
  try {
    for (const flood of [undefined, ...floods]) {
      // A gateway each: in a shared heap, the load that allocates most would pay to collect the garbage of all.
      const gateway = await startHeadgate(origin.url, POLICY, LONGEST_LIFETIME);
      gateways.push(gateway);
      loads.push(await loadOn(gateway, flood));
    }
    for (const { run } of loads) await run(WARM_UP_SECONDS);
    await inTurns(loads, SUSTAINED);
    await inTurns(loads, STOP_AND_GO);
  } finally {
    await Promise.all([...loads, ...gateways].map((part) => part.stop()));
    origin.close();
  }
}
