import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Replies } from '../../../src/streams/websocket/replies.ts';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

function start() {
  const sent = [];
  const client = { send: (text) => sent.push({ text, at: Date.now() }) };
  const replies = new Replies(client, { lease: { carried() {} } });
  const refuse = (id) => replies.add({ bytes: 1, word: () => `${id}` });
  return { sent, replies, refuse };
}

test('a refusal after a pause is answered with no wait', () => {
  const { sent, refuse } = start();
  for (const id of [1, 2]) {
    refuse(id);
    vi.advanceTimersByTime(0);
    expect(sent).toHaveLength(id);
    vi.advanceTimersByTime(10);
  }
});

test('a steady flood is answered in order, in a turn every 10 ms, and no reply waits longer', () => {
  const { sent, refuse } = start();
  const startedAt = Date.now();
  for (let id = 0; id < 1000; id++) {
    refuse(id);
    vi.advanceTimersByTime(1);
  }
  vi.runAllTimers();
  expect(sent.map(({ text }) => Number(text))).toEqual([...Array(1000).keys()]);
  expect(new Set(sent.map(({ at }) => at)).size).toBeLessThanOrEqual(101);
  expect(Math.max(...sent.map(({ at }, id) => at - startedAt - id))).toBeLessThanOrEqual(10);
});

test.each([31, 33, 70])('%i refusals right after a turn wait for it only once', (count) => {
  const { sent, refuse } = start();
  refuse('first');
  vi.advanceTimersByTime(0);
  for (let id = 0; id < count; id++) refuse(id);
  // A fake timer that is set from within another takes a millisecond at least.
  vi.advanceTimersByTime(12);
  expect(sent).toHaveLength(1 + count);
});

test('the replies keep up with a flood of many times what one turn sends', () => {
  const { sent, refuse } = start();
  for (let ms = 0; ms < 1000; ms++) {
    for (let index = 0; index < 20; index++) refuse(index);
    vi.advanceTimersByTime(1);
    expect(20 * (ms + 1) - sent.length).toBeLessThanOrEqual(300);
  }
});

test('replies that wait for their turn go at once when the socket is to close, and only once', () => {
  const { sent, replies, refuse } = start();
  refuse(1);
  vi.advanceTimersByTime(0);
  refuse(2);
  replies.send();
  expect(sent).toHaveLength(2);
  vi.runAllTimers();
  expect(sent).toHaveLength(2);
});
