// The pure core.

import { Journal } from '../src/engine/counters/journal.ts';
import { Ledger } from '../src/engine/counters/ledger.ts';
import type { Plan } from '../src/engine/counters/limit.ts';
import { valueDigest } from '../src/engine/expressions/results.ts';
import { toLimits } from '../src/engine/policy/bind.ts';
import { roundsOr } from './measure.ts';
import { checkCount, spread, table } from './report.ts';

const START = Date.UTC(2030, 0, 1);
const DECISIONS = 4_000_000;

function planOf(...limits: [requests: number, seconds: number][]): Plan {
  const inputs = limits.map(([requests, window_seconds]) => ({ requests, window_seconds }));
  return { cost: 1, limits: [], budgets: [toLimits(inputs, { kind: 'tier' })] };
}

/** Offers twice the limit for several windows, so that half are refused and the window stays full. */
function decisionsPerSecond(requests: number): number {
  const plan = planOf([requests, 60]);
  const ledger = new Ledger();
  const gapMs = 60_000 / requests / 2;
  const run = (from: number, count: number): void => {
    for (let index = from; index < from + count; index++)
      ledger.decide(plan, START + Math.floor(index * gapMs));
  };
  run(0, 2 * requests);
  const started = performance.now();
  run(2 * requests, DECISIONS);
  return (DECISIONS / (performance.now() - started)) * 1000;
}

/** An enterprise account after two minutes at its limit, every request in a millisecond of its own. */
function fullAccount(): { journal: Journal; storedBytes: number } {
  const plan = planOf([100, 1], [6000, 60]);
  const journal = new Journal();
  const rows = new Map<number, number>();
  for (let time = START; time < START + 120_000; time += 10) {
    journal.ledger.decide(plan, time);
    const row = journal.save(time);
    if (row !== undefined) rows.set(row.slot, row.body.length);
  }
  return { journal, storedBytes: [...rows.values()].reduce((sum, bytes) => sum + bytes, 0) };
}

/** An account that has gone round 1,000 markets for two minutes, at 100 orders a second. */
function accountWithValues(): { journal: Journal; storedBytes: number; largestRowBytes: number } {
  const [limit] = toLimits([{ requests: 60, window_seconds: 60, by: 'body.market' }], { kind: 'tier' });
  const journal = new Journal();
  const rows = new Map<number, number>();
  let largestRowBytes = 0;
  for (let index = 0; index < 12_000; index++) {
    const time = START + index * 10;
    const limits = [{ ...limit, by: undefined, value: valueDigest(`market-${index % 1000}`) }];
    journal.ledger.decide({ cost: 1, limits, budgets: [] }, time);
    const row = journal.save(time);
    if (row === undefined) continue;
    rows.set(row.slot, row.body.length);
    largestRowBytes = Math.max(largestRowBytes, row.body.length);
  }
  return { journal, storedBytes: [...rows.values()].reduce((sum, bytes) => sum + bytes, 0), largestRowBytes };
}

function bytesInMemory(newAccount: () => object, count: number): number {
  const used = (): number => {
    for (let pass = 0; pass < 3; pass++) globalThis.gc?.();
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    return heapUsed + arrayBuffers;
  };
  const before = used();
  const accounts = Array.from({ length: count }, newAccount);
  return (used() - before) / accounts.length;
}

export function benchEngine(): void {
  const rounds = Array.from({ length: roundsOr(5) }, () => [
    decisionsPerSecond(10),
    decisionsPerSecond(1_000_000),
  ]);
  const millions = (index: number): string => spread(rounds.map((round) => round[index] / 1e6));
  const { storedBytes, largestRowBytes } = accountWithValues();
  const figures = {
    'Millions of decisions a second, at a limit of 10': millions(0),
    'The same at a limit of 1,000,000': millions(1),
    'A full 6,000-a-minute account: KB in memory': bytesInMemory(fullAccount, 200) / 1000,
    'A full 6,000-a-minute account: KB stored': fullAccount().storedBytes / 1000,
    'An account with 1,000 live `by` values: KB in memory': bytesInMemory(accountWithValues, 10) / 1000,
    'An account with 1,000 live `by` values: KB stored': storedBytes / 1000,
    'Its largest write, in bytes': largestRowBytes,
  };
  table(
    'The engine',
    Object.entries(figures).map(([Figure, Measured]) => ({ Figure, Measured })),
  );
  checkCount("Bytes in an account's largest write", largestRowBytes, 4096);
}
