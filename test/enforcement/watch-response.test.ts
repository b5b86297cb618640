import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { watchResponse } from '../../src/enforcement/watch-response.ts';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** A response that holds a place, which takes 10 ms to free. */
async function watched(headers = {}, finalCosts = undefined) {
  const log = [];
  const client = new AbortController();
  const { readable, writable } = new TransformStream();
  const reservation = {
    holdsPlace: true,
    finalCosts,
    keepPlaces: async () => log.push('kept'),
    close: () => new Promise((resolve) => setTimeout(() => resolve(log.push('freed')), 10)),
  };
  const response = await watchResponse(async () => new Response(readable, { headers }), {
    reservation,
    signal: client.signal,
    background: { waitUntil() {} },
  });
  return { log, client, origin: writable.getWriter(), reader: response.body.getReader() };
}

test('the place is free before the client has the last byte of a known length', async () => {
  const { log, origin, reader } = await watched({ 'content-length': '2' });
  origin.write(new Uint8Array(2));
  reader.read().then(() => log.push('read'));
  await vi.advanceTimersByTimeAsync(10);
  expect(log).toEqual(['freed', 'read']);
});

test('the place is free before the client sees the end of a stream', async () => {
  const { log, origin, reader } = await watched();
  origin.close();
  reader.read().then(() => log.push('ended'));
  await vi.advanceTimersByTimeAsync(10);
  expect(log).toEqual(['freed', 'ended']);
});

test('a long response keeps its place, until it ends', async () => {
  const { log, origin } = await watched();
  await vi.advanceTimersByTimeAsync(45_000);
  origin.close();
  await vi.advanceTimersByTimeAsync(60_000);
  expect(log).toEqual(['kept', 'kept', 'freed']);
});

test('a silent origin is given up within the 30 s that a Worker has after a hang-up', async () => {
  const { log, client } = await watched({}, { readsBody: true, start() {}, finish() {} });
  client.abort();
  await vi.advanceTimersByTimeAsync(24_000);
  expect(log).not.toContain('freed');
  await vi.advanceTimersByTimeAsync(2000);
  expect([log.at(-1), vi.getTimerCount()]).toEqual(['freed', 0]);
});

test.each([
  ['signal', ({ client }) => client.abort()],
  ['cancelling the body', ({ reader }) => reader.cancel()],
])('with no cost to read, a client that leaves by %s ends a silent stream at once', async (_, leave) => {
  const watch = await watched();
  watch.origin.closed.catch(() => watch.log.push('cancelled'));
  leave(watch);
  await vi.advanceTimersByTimeAsync(10);
  expect([watch.log, vi.getTimerCount()]).toEqual([['cancelled', 'freed'], 0]);
});
