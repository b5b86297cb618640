import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { StreamLease } from '../../src/enforcement/stream-lease.ts';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

const leaseOn = (transport) =>
  new StreamLease({ renew: async () => undefined, release: async () => {}, background() {}, ...transport });

test.each([
  ['MESSAGE_BUFFER_FULL', 10_000, {}, (stream) => stream.drain()],
  ['SLOW_READER', 30_000, {}, (stream) => void stream.written(new Promise(() => {}))],
  ['IDLE_TIMEOUT', 7000, { idleMs: 7000 }, (stream) => stream.heard()],
  ['API_KEY_INVALID', 18_000, { renew: async () => 'API_KEY_INVALID' }, () => {}],
  ['LIMITER_UNAVAILABLE', 46_000, { renew: async () => 'LIMITER_UNAVAILABLE' }, () => {}],
])('a stream ends with %s after exactly %i ms', async (reason, ms, transport, begin) => {
  const stream = leaseOn(transport);
  stream.onEnd = vi.fn();
  begin(stream);
  await vi.advanceTimersByTimeAsync(ms - 1);
  expect(stream.ended).toBe(false);
  await vi.advanceTimersByTimeAsync(1);
  expect(stream.onEnd.mock.calls).toEqual([[reason]]);
  expect(vi.getTimerCount()).toBe(0);
});

test.each([
  [false, [true, false, true, false]],
  [true, [false, false, false, false]],
])('with failsOpen %s, renewals are checks only in the pattern %o', async (failsOpen, pattern) => {
  const renew = vi.fn(async () => undefined);
  const stream = leaseOn({ failsOpen, renew });
  await vi.advanceTimersByTimeAsync(72_000);
  stream.end();
  expect(renew.mock.calls.map(([lease]) => lease === 'check')).toEqual(pattern);
});
