import { expect, test } from 'vitest';
import { Ledger } from '../../../src/engine/counters/ledger.ts';
import { msUntilFull } from '../../../src/engine/counters/refill.ts';

const RATE = { id: 'a', name: 'a', requests: 7, windowMs: 60_000 };

test.each([
  ['a rolling window', {}],
  ['a long rolling window', { windowMs: 3_600_000 }],
  ['a bucket', { burst: 5 }],
  ['a paced limit', { jitterMs: 20_000 }],
  ['a fixed window', { period: 'fixed' }],
])('%s is full again when it says, within a millisecond or two', (_, kind) => {
  const plan = { cost: 1, limits: [{ ...RATE, ...kind }], budgets: [] };
  const [most] = new Ledger().read(plan, 0).standings;
  const times = Array.from({ length: 20 }, (_, index) => 1e6 + index ** 3 * 13);
  for (let count = 1; count <= times.length; count++) {
    const ledger = new Ledger();
    const { at, standings } = times
      .slice(0, count)
      .map((time) => ledger.decide(plan, time))
      .at(-1);
    const waitMs = msUntilFull(standings[0], at);
    // An object of an earlier release gives no `fullAt`.
    expect(msUntilFull({ ...standings[0], fullAt: undefined }, at)).toBeGreaterThanOrEqual(waitMs);
    const remainingAfter = (ms) => ledger.read(plan, at + ms).standings[0].remaining;
    expect(remainingAfter(waitMs - 2)).toBeLessThan(most.remaining);
    expect(remainingAfter(waitMs + 1)).toBe(most.remaining);
  }
});
