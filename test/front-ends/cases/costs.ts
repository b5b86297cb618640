import type { Row } from '../row.ts';
import { FULL, OK, perMinute, policyOf, tierLeft } from '../terms.ts';

export const ROWS: Row[] = [
  {
    name: 'a request needs room for its whole cost',
    policy: policyOf(5, [{ name: 'report', match: 'POST /report', cost: 3 }]),
    steps: [
      { send: 'POST /report', outcome: OK, cost: 3, left: tierLeft(2) },
      { send: 'POST /report', outcome: FULL, route: 'report' },
      { send: 'POST /data', outcome: OK, left: tierLeft(1) },
    ],
  },
  {
    name: 'a cost is worked out from the query',
    policy: policyOf(9, [{ match: 'GET /depth', cost: "int(query.?levels.orValue('1'))" }]),
    steps: [
      { send: 'GET /depth?levels=4', outcome: OK, cost: 4, left: tierLeft(5) },
      { send: 'GET /depth?levels=many', outcome: 'INVALID_BODY' },
      { send: 'GET /depth', outcome: OK, cost: 1, left: tierLeft(4) },
      { send: 'GET /depth?levels=5', outcome: FULL },
    ],
  },
  {
    name: 'a cost is worked out from the body',
    policy: policyOf(9, [{ match: 'POST /chat', cost: 'body.most' }]),
    steps: [
      { send: 'POST /chat', body: {}, outcome: 'INVALID_BODY' },
      { send: 'POST /chat', body: { most: 4 }, outcome: OK, cost: 4, left: tierLeft(5) },
    ],
  },
  {
    name: 'a cost that no wait would admit is too high',
    policy: policyOf(5, [{ name: 'report', match: 'POST /report', cost: 6 }]),
    steps: [
      { send: 'POST /report', outcome: 'COST_TOO_HIGH', route: 'report' },
      { send: 'POST /data', outcome: OK, left: tierLeft(4) },
    ],
  },
  {
    name: 'routes share a budget, each at its own cost',
    policy: policyOf(
      9,
      [
        { name: 'light', match: 'POST /light', spends: { weight: 1 } },
        { name: 'heavy', match: 'POST /heavy', spends: { weight: 4 } },
      ],
      { budgets: { weight: [perMinute(6)] } },
    ),
    steps: [
      { send: 'POST /heavy', outcome: OK, left: { 'tier-60s': 8, 'weight-60s': 2 } },
      { send: 'POST /heavy', outcome: FULL, route: 'heavy' },
      { send: 'POST /light', outcome: OK, left: { 'tier-60s': 7, 'weight-60s': 1 } },
    ],
  },
  {
    name: '`by` counts each value of a parameter apart',
    policy: policyOf(9, [{ match: 'POST /book/:market', limits: [perMinute(1, { by: 'params.market' })] }]),
    steps: [
      { send: 'POST /book/btc', outcome: OK },
      { send: 'POST /book/eth', outcome: OK },
      { send: 'POST /book/BTC', outcome: FULL },
    ],
  },
  {
    name: '`by` counts bodies that have no value together',
    policy: policyOf(9, [{ match: 'POST /book', limits: [perMinute(1, { by: 'body.market' })] }]),
    steps: [
      { send: 'POST /book', body: { market: 'btc' }, outcome: OK },
      { send: 'POST /book', body: {}, outcome: OK },
      { send: 'POST /book', body: { side: 'buy' }, outcome: FULL },
    ],
  },
  {
    name: 'a final cost is settled from the status',
    policy: policyOf(5, [
      { match: 'POST /report', cost: { estimate: 3, final: 'response.status == 200 ? 3 : 0' } },
    ]),
    steps: [
      { send: 'POST /report', answer: { status: 500 }, outcome: OK, cost: 3, left: tierLeft(2) },
      { send: 'POST /report', outcome: OK, left: tierLeft(2) },
      { send: 'POST /report', outcome: FULL },
    ],
  },
  {
    name: 'a final cost is settled from the body, and may overdraw a limit',
    policy: policyOf(9, [
      { match: 'POST /chat', cost: { estimate: 'body.most', final: 'response.body.used' } },
    ]),
    steps: [
      {
        send: 'POST /chat',
        body: { most: 8 },
        answer: { body: { used: 2 } },
        outcome: OK,
        left: tierLeft(1),
      },
      {
        send: 'POST /chat',
        body: { most: 1 },
        answer: { body: { used: 20 } },
        outcome: OK,
        left: tierLeft(6),
      },
      { send: 'POST /data', outcome: FULL },
    ],
  },
];
