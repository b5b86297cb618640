import type { Row } from '../row.ts';
import { CANCEL, FULL, OK, ORDER, perMinute, policyOf } from '../terms.ts';

const cancelsWhen = (when) =>
  policyOf(
    1,
    [
      { ...CANCEL, match: 'POST /exchange', when },
      { ...ORDER, match: 'POST /exchange' },
    ],
    {},
    { cancel_reserve: [perMinute(5)] },
  );

export const ROWS: Row[] = [
  {
    name: 'a condition reads the query',
    policy: cancelsWhen("query.type == 'cancel'"),
    steps: [
      { send: 'POST /exchange', outcome: OK, route: 'order', lane: 'order' },
      { send: 'POST /exchange?type=order', outcome: FULL, route: 'order' },
      { send: 'POST /exchange?type=cancel', outcome: OK, route: 'cancel', lane: 'cancel' },
      { send: 'POST /exchange?type=cancel&type=order', outcome: 'INVALID_BODY' },
    ],
  },
  {
    name: 'a condition reads a header',
    policy: cancelsWhen("headers['x-action'] == 'cancel'"),
    steps: [
      { send: 'POST /exchange', outcome: OK, route: 'order' },
      { send: 'POST /exchange', headers: { 'x-action': 'order' }, outcome: FULL, route: 'order' },
      { send: 'POST /exchange', headers: { 'x-action': 'cancel' }, outcome: OK, route: 'cancel' },
    ],
  },
  {
    name: 'a condition reads the body',
    policy: cancelsWhen("body.type == 'cancel'"),
    steps: [
      { send: 'POST /exchange', body: {}, outcome: OK, route: 'order' },
      { send: 'POST /exchange', body: { type: 'order' }, outcome: FULL, route: 'order' },
      { send: 'POST /exchange', body: { type: 'cancel' }, outcome: OK, route: 'cancel' },
      { send: 'POST /exchange', body: { Type: 'cancel' }, outcome: 'INVALID_BODY' },
    ],
  },
  {
    name: 'the kill switch goes by the route that a condition chose',
    policy: cancelsWhen("body.type == 'cancel'"),
    steps: [
      { killSwitch: true },
      { send: 'POST /exchange', body: { type: 'order' }, outcome: 'KILL_SWITCH_ACTIVE' },
      { send: 'POST /exchange', body: { type: 'cancel' }, outcome: OK },
    ],
  },
];
