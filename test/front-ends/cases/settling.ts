import type { Row } from '../row.ts';
import { FULL, OK, policyOf, tierLeft } from '../terms.ts';

const settledBy = (final) => policyOf(9, [{ match: 'POST /chat', cost: { estimate: 5, final } }]);
const chat = (body, left) => ({
  send: 'POST /chat',
  body: {},
  answer: { body },
  outcome: OK,
  left: tierLeft(left),
});

export const ROWS: Row[] = [
  {
    name: 'a final cost is read from a body of over 100,000 values',
    policy: settledBy('response.body.used'),
    steps: [
      chat({ ids: Array(100_001).fill(1), used: 2 }, 4),
      chat({ used: 7 }, 2),
      { send: 'POST /data', outcome: FULL },
    ],
  },
  {
    name: 'a body that is no stream is the one event of `response.events`',
    policy: settledBy('response.events.usage.used + (has(response.body.extra) ? 1 : 0)'),
    steps: [chat({ usage: { used: 1 }, extra: 'yes' }, 4), chat({}, 2)],
  },
];
