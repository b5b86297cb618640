import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { LimiterClient } from '../../../src/admission/limiter/client.ts';
import { encodeReplies } from '../../../src/protocol/limiter-wire.ts';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

/** Sends bursts of requests after the given pauses, and gives `[milliseconds, requests]` for each call that results. */
async function callsFor(lane, bursts) {
  const start = Date.now();
  const calls = [];
  async function admit(text) {
    const requests = JSON.parse(text);
    calls.push([Date.now() - start, requests.length]);
    return encodeReplies(requests.map(() => ({ outcome: 'admitted' })));
  }
  const invocation = { env: { LIMITER: { getByName: () => ({ admit }) } }, context: { waitUntil() {} } };
  const client = new LimiterClient('account:a');
  const request = { op: 'charge', plan: { cost: 1, limits: [], budgets: [] }, exit: lane === 'cancel' };
  for (const [pauseMs, size] of bursts) {
    await vi.advanceTimersByTimeAsync(pauseMs);
    for (let sent = 0; sent < size; sent++) client.ask(lane, request, invocation);
  }
  await vi.advanceTimersByTimeAsync(10);
  return calls;
}

// biome-ignore format: a timeline to a row
test.each([
  ['requests that do not overlap never wait', 'order', [[0, 1], [1, 1]], [[0, 1], [1, 1]]],
  ['a small overlap shares a call, and delays nothing after it', 'order', [[0, 5], [5, 1]], [[0, 1], [0, 1], [0, 3], [5, 1]]],
  ['a busy lane gathers requests for 2 ms', 'order', [[0, 6], [5, 3], [0, 2]], [[0, 1], [0, 1], [0, 4], [7, 5]]],
  ['and stops when the rush does', 'order', [[0, 6], [20, 1]], [[0, 1], [0, 1], [0, 4], [20, 1]]],
  ['a cancel never lingers', 'cancel', [[0, 6], [5, 1]], [[0, 1], [0, 1], [0, 4], [5, 1]]],
])('%s', async (_name, lane, bursts, calls) => {
  expect(await callsFor(lane, bursts)).toEqual(calls);
});
