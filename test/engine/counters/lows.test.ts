import { expect, test } from 'vitest';
import { Ledger } from '../../../src/engine/counters/ledger.ts';
import { planOf, windowOf } from './disk.ts';

const START = 1_000_000;

test.each([
  ['a pace', windowOf('pace', 60, 60_000, { jitterMs: 59_000 })],
  ['a bucket', windowOf('bucket', 60, 60_000, { burst: 60 })],
])('overlapping charges on %s are all given back, in any order', (_, limit) => {
  for (const order of [
    (list) => list,
    (list) => list.toReversed(),
    (list) => list.toSorted((a, b) => (a.n % 3) - (b.n % 3)),
  ]) {
    const ledger = new Ledger();
    const plan = planOf([limit]);
    const taken = Array.from({ length: 40 }, (_, n) => {
      const charges = [];
      expect(ledger.decide(plan, START + n, charges).outcome).toBe('admitted');
      return { n, charge: charges[0] };
    });
    for (const { charge } of order(taken)) ledger.settle(charge, 0, START + 50);
    expect(ledger.read(plan, START + 50).standings[0].remaining).toBe(60);
  }
});

test('a charge that has been paid off gives nothing back to a later one', () => {
  const ledger = new Ledger();
  const plan = planOf([windowOf('pace', 1, 1000, { jitterMs: 100 })]);
  const charges = [];
  ledger.decide(plan, START, charges);
  ledger.decide(plan, START + 900);
  ledger.settle(charges[0], 0, START + 900);
  expect(ledger.decide(plan, START + 900)).toMatchObject({ outcome: 'refused', retryAt: START + 1800 });
});
