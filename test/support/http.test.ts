import { expect, test } from 'vitest';
import { until } from './http.ts';

test('until gives the first result that is accepted', async () => {
  let count = 0;
  expect(
    await until(
      () => ++count,
      (seen) => seen >= 3,
    ),
  ).toBe(3);
});

test('until throws when it runs out of time, and shows the last result', async () => {
  const waiting = until(
    () => ({ status: 409 }),
    ({ status }) => status === 200,
    20,
  );
  await expect(waiting).rejects.toThrow('The last result: { status: 409 }');
});
