import * as fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { toMessage } from '../../../src/streams/websocket/message.ts';

test("a text's size is that of its UTF-8, and is found without encoding it", () => {
  const encode = vi.spyOn(TextEncoder.prototype, 'encode');
  fc.assert(
    fc.property(fc.string({ unit: 'binary' }), (text) => toMessage(text).bytes === Buffer.byteLength(text)),
    { seed: 24, numRuns: 500 },
  );
  expect(toMessage('\x7f\x80\u07ff\u0800\uffff😀').bytes).toBe(15);
  expect(encode).not.toHaveBeenCalled();
});

test('a text that is longer than its bound is not read', () => {
  expect(toMessage('€'.repeat(11), 10).bytes).toBe(11);
  expect(toMessage('€'.repeat(10), 10).bytes).toBe(30);
});
