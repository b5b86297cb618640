import type { Row } from '../row.ts';
import { FULL, NOBODY, OK, perMinute, policyOf, tierLeft } from '../terms.ts';

const on = (method, rest) => ({
  name: method,
  match: 'POST /rpc',
  when: `body.method == '${method}'`,
  ...rest,
});
const rpc = (requests, order = {}, other = {}) =>
  policyOf(
    requests,
    [
      on('cancel', { lane: 'cancel' }),
      on('ticker', { public: true }),
      on('logs', { cost: 2, limits: [perMinute(4)] }),
      on('orders', { lane: 'order', batch: true, cost: 'items' }),
      on('order', { lane: 'order', ...order }),
      { name: 'other', match: 'POST /rpc', ...other },
    ],
    { anonymous: { limits: [perMinute(3)] } },
    { cancel_reserve: [perMinute(3)], max_batch: 3 },
  );
const list = (...methods) => ({ send: 'POST /rpc', body: methods.map((method) => ({ method })) });

export const ROWS: Row[] = [
  {
    name: 'a list is charged as its calls are, whole or not at all',
    policy: rpc(10),
    steps: [
      { ...list('logs', 'time'), outcome: OK },
      { ...list('logs', 'logs'), outcome: FULL },
      { ...list('logs', 'time', 'time'), outcome: OK },
      { ...list('time'), outcome: OK, left: tierLeft(2) },
    ],
  },
  {
    name: 'a list that no wait could admit is told so',
    policy: rpc(10),
    steps: [{ ...list('logs', 'logs', 'logs'), outcome: 'COST_TOO_HIGH' }],
  },
  {
    name: 'a list of cancels passes the kill switch and a full tier, and one order among them does not',
    policy: rpc(2, {}, { lane: 'order' }),
    steps: [
      { ...list('order', 'order'), outcome: OK, lane: 'order' },
      { killSwitch: true },
      { ...list('cancel', 'order'), outcome: 'KILL_SWITCH_ACTIVE' },
      { ...list('cancel', 'cancel'), outcome: OK, lane: 'cancel' },
    ],
  },
  {
    name: 'a call beside a cancel cannot spend the reserve',
    policy: rpc(2),
    steps: [
      { ...list('time', 'time'), outcome: OK },
      { ...list('cancel', 'time'), outcome: FULL },
    ],
  },
  {
    name: 'a batch in a list is counted by its own entries',
    policy: rpc(10),
    steps: [
      { send: 'POST /rpc', body: [{ method: 'orders', params: [1, 2, 3] }], outcome: OK, left: tierLeft(7) },
      { send: 'POST /rpc', body: [{ method: 'orders', params: [1, 2, 3, 4] }], outcome: 'BATCH_TOO_LARGE' },
    ],
  },
  {
    name: "a stranger's list passes only if every call is public",
    policy: rpc(10),
    caller: NOBODY,
    steps: [
      { ...list('ticker', 'ticker'), outcome: OK },
      { ...list('ticker', 'order'), outcome: 'API_KEY_REQUIRED' },
    ],
  },
  {
    name: 'a list is one request for Idempotency-Key',
    policy: rpc(10, { idempotent: true }),
    steps: [
      { ...list('order', 'order'), headers: { 'idempotency-key': 'a' }, outcome: OK, left: tierLeft(8) },
      { ...list('order', 'order'), headers: { 'idempotency-key': 'a' }, outcome: 'replayed' },
    ],
  },
  {
    name: 'a list keeps its estimates',
    policy: rpc(10, { cost: { estimate: 2, final: '0' } }),
    steps: [
      { ...list('order', 'order'), outcome: OK },
      { send: 'POST /rpc', body: { method: 'order' }, outcome: OK },
      { ...list('time'), outcome: OK, left: tierLeft(5) },
    ],
  },
  {
    name: 'an array that falls to a batch route is a batch, and no list',
    policy: rpc(10, {}, { batch: true, cost: 'items' }),
    steps: [{ ...list('logs', 'logs', 'logs'), outcome: OK, route: 'other', left: tierLeft(7) }],
  },
  {
    name: 'an array that a condition takes whole is no list',
    policy: policyOf(10, [
      on('logs', { cost: 2 }),
      { name: 'whole', match: 'POST /rpc', when: "body[0].method == 'logs'" },
    ]),
    steps: [{ ...list('logs', 'logs'), outcome: OK, route: 'whole', left: tierLeft(9) }],
  },
];
