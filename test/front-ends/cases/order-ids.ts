import type { Row } from '../row.ts';
import { DECLINED, FIRST_ORDER, FULL, OK, OTHER_KEY, tierLeft, withIds } from '../terms.ts';

export const ROWS: Row[] = [
  {
    name: 'a retry is replayed free of charge, though the tier is full',
    policy: withIds(1),
    steps: [
      { ...FIRST_ORDER, outcome: OK, left: tierLeft(0) },
      { ...FIRST_ORDER, outcome: 'replayed' },
      { ...FIRST_ORDER, headers: { 'idempotency-key': 'second' }, outcome: FULL },
    ],
  },
  {
    name: 'an id is for one order, and belongs to one account',
    policy: withIds(5),
    steps: [
      { ...FIRST_ORDER, outcome: OK },
      { ...FIRST_ORDER, body: { size: 2 }, outcome: 'IDEMPOTENCY_KEY_REUSE' },
      { ...FIRST_ORDER, as: OTHER_KEY, outcome: OK },
    ],
  },
  {
    name: 'an id in the body is for one order, in any order of its fields',
    policy: withIds(5),
    steps: [
      { send: 'POST /orders', body: { client_order_id: 'a', size: 1 }, outcome: OK },
      { send: 'POST /orders', body: { size: 1, client_order_id: 'a' }, outcome: 'replayed' },
      { send: 'POST /orders', body: { client_order_id: 'a', size: 2 }, outcome: 'IDEMPOTENCY_KEY_REUSE' },
      { send: 'POST /data', outcome: OK, left: tierLeft(3) },
    ],
  },
  {
    name: 'an expression finds an id, and a retry may be signed afresh',
    policy: withIds(5, { id: 'query.id', ignore: ['signature'] }),
    steps: [
      { send: 'POST /orders?id=a&size=1&signature=x', outcome: OK },
      { send: 'POST /orders?id=a&size=1&signature=y', outcome: 'replayed' },
      { send: 'POST /orders?id=a&size=2&signature=z', outcome: 'IDEMPOTENCY_KEY_REUSE' },
    ],
  },
  {
    name: 'an id is given back when the app or a limit turns its order away',
    policy: withIds(1),
    steps: [
      { ...FIRST_ORDER, answer: { status: 429 }, outcome: OK },
      { ...FIRST_ORDER, outcome: FULL },
      { waitSeconds: 61 },
      { ...FIRST_ORDER, outcome: OK },
    ],
  },
  {
    name: 'an order with two different ids is refused',
    policy: withIds(5),
    steps: [{ ...FIRST_ORDER, body: { client_order_id: 'second' }, outcome: 'INVALID_BODY' }],
  },
  {
    name: 'an answer that says "not placed" gives the id back, and another error does not',
    policy: withIds(5, { not_placed: 'response.status == 400' }),
    steps: [
      { ...FIRST_ORDER, answer: DECLINED, outcome: OK },
      { ...FIRST_ORDER, answer: { status: 500 }, outcome: OK },
      { ...FIRST_ORDER, outcome: 'replayed' },
    ],
  },
  {
    name: 'the id is kept if "not placed" cannot be worked out',
    policy: withIds(5, { not_placed: "response.body.state == 'busy'" }),
    steps: [
      { ...FIRST_ORDER, answer: { body: { state: 'busy' } }, outcome: OK },
      { ...FIRST_ORDER, outcome: OK },
      { ...FIRST_ORDER, outcome: 'replayed' },
    ],
  },
];
