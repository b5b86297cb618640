// Puts one load on several contenders, in interleaved rounds.
import { setTimeout as sleep } from 'node:timers/promises';
import { type Contender, LIMITS, type Path } from './contenders.ts';
import { checkOneHop, mostAdmitted } from './guarantees.ts';
import { CONNECTIONS, drive, usedKeys } from './load.ts';
import { median, percentile, roundsOr } from './measure.ts';
import { checkCount, type Row, spread, table } from './report.ts';

export interface Load {
  readonly name: string;
  readonly path: Path;
  readonly keys: number;
  readonly rounds: number;
  /** Untimed, before each turn. It wakes the objects that were evicted while the others ran. */
  readonly wakeSeconds: number;
  readonly seconds: number;
  /** After each of Headgate's turns. */
  readonly restMs: number;
}

const ONE_KEY = { keys: 1, wakeSeconds: 0, seconds: 2, restMs: 0 };
export const HOT_KEY: Load = { ...ONE_KEY, name: 'One hot key', path: 'open', rounds: 5 };
export const FLOOD: Load = { ...ONE_KEY, name: 'A flood, at a limit of 10/s', path: 'tight', rounds: 3 };
/**
 * The traffic that a gateway really has. A turn is long enough to take in a renewal of credit and a usage report.
 * Headgate's alarms fire within 10 s of its turn, and the rest and the next waking keep them out of anybody's timing.
 */
export const MANY_KEYS: Load = {
  name: '1,000 keys',
  path: 'many',
  keys: 1000,
  rounds: 3,
  wakeSeconds: 4,
  seconds: 9,
  restMs: 8000,
};

const WARM_UP_SECONDS = 2;
/** Lets work that follows a turn finish, so that it is counted in that turn and slows nobody else's. */
const SETTLE_MS = 500;
/** Requests that reach the limiter but are never answered: those cut off as the waking ends, and as the turn does. */
const MOST_CUT_OFF = 2 * CONNECTIONS;

/** `cpuMicros`, `calls` and `rows` are per request. */
export type Turn = Record<'rate' | 'p50' | 'p99' | 'cpuMicros' | 'calls' | 'rows' | 'mostAdmitted', number>;

export interface Result {
  readonly name: string;
  /** One for each round. */
  readonly turns: Turn[];
}

/** The first result is the one that the others are compared with. */
export interface Contest {
  readonly load: Load;
  readonly results: readonly Result[];
}

export const each = ({ turns }: Result, field: keyof Turn): number[] => turns.map((turn) => turn[field]);

async function takeTurn(contender: Contender, load: Load, keys: string[]): Promise<Turn> {
  if (load.wakeSeconds > 0) await drive(contender, load.path, keys, load.wakeSeconds);
  await contender.counts();
  const cpuBefore = contender.cpuMicros();
  const { seconds, latencies, admitted } = await drive(contender, load.path, keys, load.seconds);
  await sleep(SETTLE_MS);
  const cpuMicros = contender.cpuMicros() - cpuBefore;
  const counts = await contender.counts();
  const requests = latencies.length;
  const most = mostAdmitted(admitted);
  if (contender.isHeadgate) {
    const name = `${contender.name}, ${load.name}`;
    checkOneHop(name, counts, requests + MOST_CUT_OFF);
    checkCount(`${name}: admitted within a second`, most, LIMITS.tight[0].requests);
    await sleep(load.restMs);
  }
  return {
    rate: requests / seconds,
    p50: percentile(latencies, 0.5),
    p99: percentile(latencies, 0.99),
    cpuMicros: cpuMicros / requests,
    calls: counts.calls / requests,
    rows: counts.rows / requests,
    mostAdmitted: most,
  };
}

export async function compare(contenders: readonly Contender[], load: Load): Promise<Contest> {
  const entries = await Promise.all(
    contenders.map(async (contender) => ({
      contender,
      keys: await usedKeys(contender, load.path, load.keys),
      turns: [] as Turn[],
    })),
  );
  const rounds = roundsOr(load.rounds);
  for (let round = 1; round <= rounds; round++) {
    console.error(`${load.name}: round ${round} of ${rounds}`);
    for (const { contender, keys, turns } of entries) {
      if (round === 1) await drive(contender, load.path, keys, WARM_UP_SECONDS);
      turns.push(await takeTurn(contender, load, keys));
    }
  }
  return { load, results: entries.map(({ contender, turns }) => ({ name: contender.name, turns })) };
}

function requestRows({ load, results }: Contest): Row[] {
  return results.map((result, index) => ({
    Load: index === 0 ? load.name : '',
    Limiter: result.name,
    'Requests/s': spread(each(result, 'rate')),
    'CPU µs per request': spread(each(result, 'cpuMicros')),
    'p50 ms': spread(each(result, 'p50')),
    'p99 ms': spread(each(result, 'p99')),
    'Calls per request': median(each(result, 'calls')),
    'Rows per request': median(each(result, 'rows')),
  }));
}

/** Each ratio is taken within a round, so that a change in the machine's speed cancels out. */
function ratioRows({ load, results: [first, ...others] }: Contest): Row[] {
  return others.map(({ name, turns }, index) => {
    const ratio = (field: keyof Turn): string =>
      spread(
        turns.map((turn, round) => first.turns[round][field] / turn[field]),
        '×',
      );
    return {
      Load: index === 0 ? load.name : '',
      [`${first.name} against`]: name,
      'Requests/s': ratio('rate'),
      'CPU per request': ratio('cpuMicros'),
    };
  });
}

export function printContests(...contests: Contest[]): void {
  table('Ratios', contests.flatMap(ratioRows));
  table('Requests', contests.flatMap(requestRows));
}
