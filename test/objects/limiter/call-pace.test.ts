// Real clients, one to an isolate, and the pace that a shared object sets them, on a simulated clock.
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { LimiterClient } from '../../../src/admission/limiter/client.ts';
import { CallPace } from '../../../src/objects/limiter/call-pace.ts';
import { encodeReplies } from '../../../src/protocol/limiter-wire.ts';
import { seededRandom } from '../../support/random.ts';

const ONE_WAY_MS = 10;
const REQUEST = { op: 'charge', plan: { cost: 1, limits: [], budgets: [] } };
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

beforeEach(() => void vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date'] }));
afterEach(() => void vi.useRealTimers());

function startIsolates(count) {
  const [pace, calls, random] = [new CallPace(), [], seededRandom(1)];
  const isolates = Array.from({ length: count }, (_, isolate) => {
    async function decide(requests) {
      await sleep(ONE_WAY_MS);
      const at = Date.now();
      calls.push(at);
      const paceMs = pace.paceFor(`${isolate}`, at);
      await sleep(ONE_WAY_MS);
      const admitted = { outcome: 'admitted', at, standings: [], shadowed: [] };
      return { responses: encodeReplies(JSON.parse(requests).map(() => admitted)), paceMs };
    }
    const invocation = { env: { LIMITER: { getByName: () => ({ decide }) } }, context: { waitUntil() {} } };
    const client = new LimiterClient('gateway');
    return () => client.ask('shared', REQUEST, invocation);
  });

  /** Sends to isolates at random, and says what came of it once the pace has had `settlingSeconds` to take hold. */
  return async function send(perSecond, settlingSeconds, seconds) {
    const from = Date.now() + settlingSeconds * 1000;
    const end = from + seconds * 1000;
    const waits = [];
    const gapMs = Math.max(2, 1000 / perSecond);
    while (Date.now() < end) {
      const sentAt = Date.now();
      for (let n = 0; n < (perSecond * gapMs) / 1000; n++)
        isolates[random(count)]().then(() => sentAt >= from && waits.push(Date.now() - sentAt));
      await vi.advanceTimersByTimeAsync(gapMs);
    }
    await vi.advanceTimersByTimeAsync(1100);
    expect(waits).toHaveLength(perSecond * seconds);
    return {
      callsPerSecond: calls.filter((at) => at >= from && at < end).length / seconds,
      addedMs: Math.max(...waits) - 2 * ONE_WAY_MS,
    };
  };
}

test.each([
  [1, 200, 10],
  [2, 200, 15],
  [10, 200, 60],
  [40, 200, 250],
  [150, 700, 250],
  [300, 700, 450],
  [600, 700, 900],
])(
  '%i isolates make under %i calls a second of 3,000 requests, and add at most %i ms',
  async (count, calls, ms) => {
    const { callsPerSecond, addedMs } = await startIsolates(count)(3000, 2, 2);
    expect(callsPerSecond).toBeLessThan(calls);
    expect(addedMs).toBeLessThanOrEqual(ms);
  },
);

test('light traffic does not wait, before a flood or after it', async () => {
  const send = startIsolates(20);
  expect((await send(40, 0, 3)).addedMs).toBe(0);
  expect((await send(2000, 1, 1)).addedMs).toBeGreaterThan(100);
  expect((await send(40, 3, 3)).addedMs).toBe(0);
});

test('no number of isolates is paced past a second, and a clock that steps back forgets them', () => {
  const pace = new CallPace();
  const paces = Array.from({ length: 5000 }, (_, isolate) => pace.paceFor(`${isolate}`, 10_000));
  expect([paces[49], Math.max(...paces), pace.paceFor('0', 5000)]).toEqual([0, 1000, 0]);
});
