import { expect, test } from 'vitest';
import { MemoryBudget } from '../../src/runtime/memory-budget.ts';

test('a read that outlives its request cannot take room again', () => {
  const budget = new MemoryBudget(10);
  const late = budget.hold();
  late.resize(4);
  late.release();
  expect([late.resize(8), budget.hold().resize(10)]).toEqual([false, true]);
});
