// Limits with `by`, at more values than one page or one account holds.
import * as fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Disk, planOf, SEEDED, START, windowOf } from './disk.ts';
import { Trial } from './trial.ts';

const MINUTE = 60_000;
/** A page, and for each of 16 counters on credit its grant and the run that it adds before the next write. */
const MOST_ROW_BYTES = 4096 + 16 * 400;
const KINDS = [
  ['rolling', {}],
  ['paced', { jitterMs: MINUTE - 1 }],
  ['bucket', { burst: 100 }],
  ['fixed', { period: 'fixed' }],
  ['in flight', { inFlight: true, cost: 1 }],
];
/** As long as a real id and digest. */
const limitOf = (kind, requests = 100) =>
  windowOf('route-60s+bucket+0123456789abcdef place-order', requests, MINUTE, kind);
const digest = (value) => `${value}`.padStart(16, '0');
const remaining = (disk, limit, value, time) =>
  disk.journal.ledger.read(planOf([{ ...limit, value: digest(value) }]), time).standings[0].remaining;

function spend(disk, limit, value, time, cost = 1, charges = undefined) {
  const decision = disk.journal.ledger.decide(
    planOf([{ ...limit, value: digest(value) }], cost),
    time,
    charges,
  );
  disk.store(disk.journal.save(time));
  return decision.outcome;
}

function fill(disk, limit, time, count = 1000) {
  for (let n = 0; n < count; n++) spend(disk, limit, n, time);
}

describe.each(KINDS)('%s', (_, kind) => {
  const limit = limitOf(kind);

  test('a hundred values stay true across sealed pages and reused slots', async () => {
    const values = Array.from({ length: 100 }, (_, n) => digest(n));
    const round = fc.record({
      from: fc.nat(99),
      count: fc.nat(100),
      cost: fc.nat(12),
      factor: fc.constantFrom(0, 0.5, 1, 30),
      pause: fc.oneof(fc.nat(2000), fc.nat(40_000)),
      crashes: fc.boolean(),
    });
    let rows = 0;
    await fc.assert(
      fc.property(fc.array(round, { minLength: 12, maxLength: 12 }), (rounds) => {
        const trial = new Trial(limit, START);
        for (const { from, count, cost, factor, pause, crashes } of rounds) {
          for (let n = 0; n < count; n++) {
            trial.wait(100);
            trial.request(cost, values[(from + n) % 100]);
          }
          for (let n = 0; n < count / 2; n++) trial.settle(n, factor);
          trial.wait(pause);
          if (crashes) trial.crash(values, 5);
          else trial.evict(values);
        }
        expect(Math.max(...trial.disk.writes)).toBeLessThan(MOST_ROW_BYTES);
        rows = Math.max(rows, trial.disk.rows.size);
      }),
      { ...SEEDED, numRuns: 8, endOnFailure: true },
    );
    expect(rows).toBeGreaterThan(2);
  });

  test('past 1,000 live values new ones share a counter, in small rows and under 1 MB', () => {
    const disk = new Disk();
    for (let round = 0; round < 3; round++) fill(disk, limit, START);
    for (const value of ['x', 'y', 'y', 'z', 'z']) spend(disk, limit, value, START);
    disk.evict(START);
    expect([0, 999, 'x', 'new'].map((value) => remaining(disk, limit, value, START))).toEqual([
      97, 97, 95, 95,
    ]);
    expect(Math.max(...disk.writes)).toBeLessThan(MOST_ROW_BYTES);
    expect(disk.bytes).toBeLessThan(1e6);
  });
});

// The counters of a fixed window all end together, so none is left to copy.
test.each(KINDS.filter(([name]) => name !== 'fixed'))(
  'a later %s counter starts as a copy of the shared one',
  (_, kind) => {
    const [disk, limit] = [new Disk(), limitOf(kind)];
    for (let n = 0; n < 1000; n++) spend(disk, limit, n, START, 100);
    const later = disk.journal.ledger.expiresAt;
    for (let n = 0; n < 50; n++) spend(disk, limit, 'x', later - 1);
    const shared = remaining(disk, limit, 'x', later);
    expect(shared).toBeLessThanOrEqual(51);
    spend(disk, limit, 'x', later);
    disk.evict(later);
    expect(['x', 'y'].map((value) => remaining(disk, limit, value, later))).toEqual([shared - 1, shared]);
  },
);

test('the copy of a long window is a small row, and frees nothing sooner', () => {
  const [disk, limit] = [new Disk(), limitOf({}, 10_000)];
  fill(disk, limit, START);
  for (let n = 1; n <= 5000; n++) spend(disk, limit, 'x', START + 10 * n);
  spend(disk, limit, 'x', START + MINUTE);
  expect(Math.max(...disk.writes)).toBeLessThan(MOST_ROW_BYTES);
  expect(remaining(disk, limit, 'x', START + MINUTE)).toBe(4999);
  for (let time = START + MINUTE; time < START + 2 * MINUTE; time += 777) {
    const held = remaining(disk, limit, 'y', time) - remaining(disk, limit, 'x', time);
    expect(held).toBeGreaterThanOrEqual(1);
    expect(held).toBeLessThan(200);
  }
});

test('a crash does not let a value forget what it spent on the shared counter', () => {
  const [disk, limit] = [new Disk(), { ...limitOf({}), windowMs: 2000 }];
  for (let n = 0; n < 5; n++) spend(disk, limit, 'x', START);
  fill(disk, limit, START + 2000);
  expect(spend(disk, limit, 'x', START + 2000, 100)).toBe('admitted');
  disk.reload(START + 2000);
  expect(remaining(disk, limit, 'x', START + 2000)).toBe(0);
});

test("a refund takes nothing from the copy that has replaced its charge's bucket", () => {
  const [disk, limit, charges] = [new Disk(), limitOf({ burst: 100 }), []];
  fill(disk, limit, START, 999);
  spend(disk, limit, 'x', START, 10, charges);
  spend(disk, limit, 'y', START, 100);
  spend(disk, limit, 'x', START + 6000);
  const before = remaining(disk, limit, 'x', START + 6000);
  disk.journal.ledger.settle(charges[0], 0, START + 6000);
  expect([before, remaining(disk, limit, 'x', START + 6000)]).toEqual([9, 9]);
});

describe.each(KINDS.filter(([name]) => name !== 'in flight'))(
  'a plan with many values of a %s limit',
  (_, kind) => {
    const limit = limitOf(kind.burst ? { burst: 5 } : kind, 5);
    const further = (count, from = 0) =>
      Array.from({ length: count }, (_, n) => ({ ...limit, value: digest(`x${from + n}`) }));

    test.each([
      ['its limits', (limits) => planOf(limits)],
      ['a budget', (limits) => planOf([], 1, [limits])],
    ])('in %s costs the shared counter their sum', (_, planWith) => {
      const disk = new Disk();
      fill(disk, limit, START);
      const lists = [further(1000), further(4), further(1, 4), further(2, 5)];
      expect(lists.map((list) => disk.decide(planWith(list), START).outcome)).toEqual([
        'too-costly',
        'admitted',
        'admitted',
        'refused',
      ]);
    });

    test('takes the last free counters, and only the rest share', () => {
      const disk = new Disk();
      fill(disk, limit, START, 990);
      const known = { ...limit, value: digest(0) };
      expect(disk.decide(planOf([known, ...further(16)]), START).outcome).toBe('too-costly');
      expect(disk.decide(planOf([known, ...further(15)]), START).outcome).toBe('admitted');
      expect([0, 'x9', 'x10', 'new'].map((value) => remaining(disk, limit, value, START))).toEqual([
        3, 4, 0, 0,
      ]);
    });
  },
);

test('a counter that a plan names twice must have room for both', () => {
  const [disk, limit] = [new Disk(), limitOf({}, 5)];
  const twice = planOf([limit], 1, [[limit]]);
  expect([0, 1, 2].map(() => disk.decide(twice, START).outcome)).toEqual(['admitted', 'admitted', 'refused']);
});

test('a budget whose values would overfill a shared counter is passed over for one with room', () => {
  const [disk, limit, other] = [new Disk(), limitOf({}, 5), windowOf('other', 5, MINUTE)];
  fill(disk, limit, START);
  const crowded = ['x', 'y'].map((value) => ({ ...limit, value, cost: 3 }));
  expect(disk.decide(planOf([], 1, [crowded, [other]]), START)).toMatchObject({
    outcome: 'admitted',
    standings: [{ limit: other }],
  });
});
