import type { Row } from '../row.ts';
import { BATCH, FULL, OK, policyOf, tierLeft } from '../terms.ts';

export const ROWS: Row[] = [
  {
    name: 'a batch costs one, up to max_batch entries',
    policy: policyOf(5, [BATCH], {}, { max_batch: 2 }),
    steps: [
      { send: 'POST /batch', body: [1, 2, 3], outcome: 'BATCH_TOO_LARGE', route: 'batch' },
      { send: 'POST /batch', body: [1, 2], outcome: OK, cost: 1, left: tierLeft(4) },
    ],
  },
  {
    name: 'a batch that costs its items is admitted whole or not at all',
    policy: policyOf(5, [{ ...BATCH, cost: 'items' }]),
    steps: [
      { send: 'POST /batch', body: [1, 2, 3], outcome: OK, cost: 'items', left: tierLeft(2) },
      { send: 'POST /batch', body: [1, 2, 3], outcome: FULL, route: 'batch' },
      { send: 'POST /batch', body: [1, 2], outcome: OK, left: tierLeft(0) },
    ],
  },
  {
    name: 'a batch must hold a list',
    policy: policyOf(5, [{ ...BATCH, cost: 'items' }]),
    steps: [
      { send: 'POST /batch', body: { orders: 2 }, outcome: 'INVALID_BODY' },
      { send: 'POST /batch', body: { orders: [1, 2] }, outcome: OK, left: tierLeft(3) },
    ],
  },
  {
    name: "an expression counts a batch's entries",
    policy: policyOf(
      5,
      [{ ...BATCH, batch: 'size(body.action.orders)', cost: 'items' }],
      {},
      { max_batch: 2 },
    ),
    steps: [
      { send: 'POST /batch', body: { action: { orders: [1, 2, 3] } }, outcome: 'BATCH_TOO_LARGE' },
      { send: 'POST /batch', body: { action: { orders: [1, 2] } }, outcome: OK, left: tierLeft(3) },
    ],
  },
];
