import type { Row } from '../row.ts';
import { FULL, OK, perMinute, policyOf } from '../terms.ts';

const INVALID = 'INVALID_BODY';
const JSON_TYPE = { 'content-type': 'application/json' };
const counting = (...limits) => policyOf(9, [{ match: 'POST /book', limits }]);
const cancelling = (when) =>
  policyOf(9, [
    { name: 'cancel', match: 'POST /act', when, lane: 'cancel', limits: [perMinute(9)] },
    { name: 'order', match: 'POST /act', lane: 'order' },
  ]);

export const ROWS: Row[] = [
  {
    name: '`by` keeps apart whole numbers over 2^63',
    policy: counting(perMinute(1, { by: 'body.id' })),
    steps: [
      { send: 'POST /book', headers: JSON_TYPE, body: '{"id":18446744073709551616}', outcome: OK },
      { send: 'POST /book', headers: JSON_TYPE, body: '{"id":18446744073709551617}', outcome: OK },
      { send: 'POST /book', body: { id: '18446744073709551617' }, outcome: FULL },
    ],
  },
  {
    name: 'a name given twice in an object that is compared whole has two readings',
    policy: cancelling("body.action == {'type': 'cancel'}"),
    steps: [
      {
        send: 'POST /act',
        headers: JSON_TYPE,
        body: '{"action":{"type":"order","type":"cancel"}}',
        outcome: INVALID,
      },
      { send: 'POST /act', body: { action: { type: 'cancel' } }, outcome: OK, lane: 'cancel' },
    ],
  },
  {
    name: 'a request that is too large for a condition is refused, and falls to no other route',
    policy: cancelling('body.s.lastIndexOf(body.t) >= 0'),
    steps: [
      { send: 'POST /act', body: { s: 'a'.repeat(20_000), t: `${'a'.repeat(10_000)}b` }, outcome: INVALID },
      { send: 'POST /act', body: { s: 'a'.repeat(20_000), t: 'a' }, outcome: OK, lane: 'cancel' },
    ],
  },
  {
    name: '`by_exact` keeps apart the ids that differ only in case',
    policy: counting(
      perMinute(1, { name: 'exact', by: 'body.id', by_exact: true }),
      perMinute(2, { name: 'folded', by: 'body.id' }),
    ),
    steps: [
      { send: 'POST /book', body: { id: 'aB' }, outcome: OK },
      { send: 'POST /book', body: { id: 'aB' }, outcome: FULL },
      { send: 'POST /book', body: { id: 'Ab' }, outcome: OK },
      { send: 'POST /book', body: { id: 'AB' }, outcome: FULL },
    ],
  },
  {
    name: 'a name that also comes with brackets has two readings',
    policy: cancelling("query.op == 'cancel'"),
    steps: [
      { send: 'POST /act?op=cancel&op[]=order', outcome: INVALID },
      { send: 'POST /act?op=cancel&ids[]=1&ids[]=2', outcome: OK, lane: 'cancel' },
    ],
  },
];
