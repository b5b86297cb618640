import type { Row } from '../row.ts';
import { FULL, OK, perMinute, policyOf } from '../terms.ts';

const INVALID = 'INVALID_BODY';
const counting = (...limits) => policyOf(9, [{ match: 'POST /book', limits }]);
const cancelling = (when) =>
  policyOf(9, [
    { name: 'cancel', match: 'POST /act', when, lane: 'cancel', limits: [perMinute(9)] },
    { name: 'order', match: 'POST /act', lane: 'order' },
  ]);

export const ROWS: Row[] = [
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
