import { expect, test, vi } from 'vitest';
import { log } from '../../src/runtime/log.ts';

test("a line holds nothing that a terminal would act on, and parses to the user's text", () => {
  const warn = vi.spyOn(console, 'warn').mockImplementation(() => {});
  const route = 'a\r\x1b\0\x7f\x9b\u2028\u202e';
  log('warn', 'seen', { route });
  const [[line]] = warn.mock.calls;
  expect(line).toMatch(/^[ -~]+$/);
  expect(JSON.parse(line)).toEqual({ event: 'seen', route });
});
