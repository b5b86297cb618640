import type { Row } from '../row.ts';
import { FULL, NOBODY, OK, perMinute, policyOf, tierLeft, trading } from '../terms.ts';

export const ROWS: Row[] = [
  {
    name: "a tier's limit refuses when it is full, until its window has passed",
    policy: policyOf(2, [{ name: 'data', match: 'POST /data' }]),
    steps: [
      { send: 'POST /data', outcome: OK, route: 'data', lane: 'standard', cost: 1, left: tierLeft(1) },
      { send: 'POST /data', outcome: OK, left: tierLeft(0) },
      { waitSeconds: 59 },
      { send: 'POST /data', outcome: FULL, route: 'data', left: tierLeft(0) },
      { waitSeconds: 2 },
      { send: 'POST /data', outcome: OK, left: tierLeft(1) },
    ],
  },
  {
    name: "a request that its route's limit refuses spends none of the tier",
    policy: policyOf(2, [{ name: 'report', match: 'POST /report', limits: [perMinute(1)] }]),
    steps: [
      { send: 'POST /report', outcome: OK, left: { 'tier-60s': 1, 'route-60s': 0 } },
      { send: 'POST /report', outcome: FULL, route: 'report' },
      { send: 'POST /data', outcome: OK, left: tierLeft(0) },
    ],
  },
  {
    name: 'a bucket admits its burst, and then its rate',
    policy: { tiers: { base: { limits: [{ requests: 1, window_seconds: 10, burst: 2 }] } } },
    steps: [
      { send: 'POST /data', outcome: OK },
      { send: 'POST /data', outcome: OK },
      { send: 'POST /data', outcome: FULL },
      { waitSeconds: 11 },
      { send: 'POST /data', outcome: OK },
      { send: 'POST /data', outcome: FULL },
    ],
  },
  {
    name: 'an unlisted route needs a key, and spends the tier',
    policy: trading(1),
    steps: [
      { send: 'POST /unlisted', as: NOBODY, outcome: 'API_KEY_REQUIRED' },
      { send: 'POST /unlisted', outcome: OK, route: '(unlisted)', lane: 'standard', left: tierLeft(0) },
      { send: 'POST /orders', outcome: FULL },
    ],
  },
  {
    name: 'HEAD is on the route of GET',
    policy: policyOf(5, [{ name: 'book', match: 'GET /book', limits: [perMinute(1)] }]),
    steps: [
      { send: 'HEAD /book', outcome: OK, route: 'book' },
      { send: 'GET /book', outcome: FULL, route: 'book' },
    ],
  },
];
