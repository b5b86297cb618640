import type { Row } from '../row.ts';
import { FULL, NOBODY, OK, ORDER, perMinute, policyOf, TICKER, tierLeft, trading } from '../terms.ts';

export const ROWS: Row[] = [
  {
    name: 'no spelling of a path slips past its limit',
    policy: policyOf(9, [{ ...ORDER, limits: [perMinute(1)] }]),
    steps: [
      { send: 'POST /orders', outcome: OK },
      { send: 'POST /ORDERS/', outcome: FULL, route: 'order' },
      { send: 'POST //%6frders', outcome: FULL, route: 'order' },
      { send: 'POST /data/../orders', outcome: FULL, route: 'order' },
    ],
  },
  {
    name: "a format suffix does not slip past a route's limit",
    policy: policyOf(9, [{ ...ORDER, limits: [perMinute(1)] }]),
    steps: [
      { send: 'POST /orders.json', outcome: OK, lane: 'order' },
      { send: 'POST /orders', outcome: FULL },
    ],
  },
  {
    name: 'a path with several readings gets no privileged lane',
    policy: trading(1),
    steps: [
      { send: 'POST /heartbeat;v=1', outcome: OK, lane: 'standard', left: { 'tier-60s': 0, 'route-60s': 1 } },
      { send: 'POST /heartbeat/..%2Forders', outcome: FULL, lane: 'order' },
      { send: 'POST /heartbeat', outcome: OK, left: { 'route-60s': 0 } },
    ],
  },
  {
    name: 'a path is public only if all its readings are',
    policy: policyOf(5, [{ ...TICKER, match: 'POST /ticker/*' }, ORDER]),
    caller: NOBODY,
    steps: [
      { send: 'POST /ticker/btc', outcome: OK },
      { send: 'POST /ticker/..%2Forders', outcome: 'API_KEY_REQUIRED' },
    ],
  },
  {
    name: 'X-Original-URL makes an order of a heartbeat',
    policy: trading(1),
    steps: [
      { send: 'POST /heartbeat', headers: { 'x-original-url': '/orders' }, outcome: OK, lane: 'order' },
      { send: 'POST /orders', outcome: FULL },
      { killSwitch: true },
      { send: 'POST /heartbeat', headers: { 'x-original-url': '/orders' }, outcome: 'KILL_SWITCH_ACTIVE' },
    ],
  },
  {
    name: 'X-HTTP-Method-Override makes an order of a cancel',
    policy: trading(1),
    steps: [
      { send: 'DELETE /orders', headers: { 'x-http-method-override': 'POST' }, outcome: OK, lane: 'order' },
      { send: 'POST /orders', outcome: FULL },
    ],
  },
  {
    name: '_method makes an order of a cancel',
    policy: trading(1),
    steps: [
      { send: 'DELETE /orders?_method=POST', outcome: OK, lane: 'order', left: tierLeft(0) },
      { send: 'POST /orders', outcome: FULL },
      { send: 'DELETE /orders', outcome: OK, lane: 'cancel' },
    ],
  },
];

/** One request a minute for all callers, in a budget that orders and cancels spend. */
