import { expect, test } from 'vitest';
import { Backlogs } from '../../src/streams/backlogs.ts';

const MIB = 2 ** 20;

test.each([
  [59_999, false],
  [60_000, true],
])('%i ms after a holder last reported, its room is free: %s', (now, free) => {
  const backlogs = new Backlogs();
  backlogs.hold({}, 20 * MIB, 0);
  expect(backlogs.hold({}, 30 * MIB, now)).toBe(free);
});

test("a stream's report replaces its last one", () => {
  const backlogs = new Backlogs();
  const stream = {};
  const crowded = [15, 15, 20, 15, 20, 0, 15].map((mebibytes) => {
    backlogs.hold(stream, mebibytes * MIB, 0);
    return backlogs.isCrowded;
  });
  expect(crowded).toEqual([false, false, true, false, true, false, false]);
});
