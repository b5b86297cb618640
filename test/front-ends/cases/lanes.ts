import type { Row } from '../row.ts';
import { FULL, NOBODY, OK, policyOf, tierLeft, trading } from '../terms.ts';

export const ROWS: Row[] = [
  {
    name: 'an exempt route spends nothing, and still needs a key',
    policy: policyOf(1, [{ name: 'time', match: 'POST /time', lane: 'exempt' }]),
    steps: [
      { send: 'POST /time', outcome: OK, route: 'time', lane: 'exempt', left: {} },
      { send: 'POST /data', outcome: OK, left: tierLeft(0) },
      { send: 'POST /time', outcome: OK },
      { send: 'POST /time', as: NOBODY, outcome: 'API_KEY_REQUIRED' },
    ],
  },
  {
    name: 'a cancel has its reserve once orders have emptied the tier',
    policy: trading(1),
    steps: [
      { send: 'POST /orders', outcome: OK, route: 'order', lane: 'order' },
      { send: 'POST /orders', outcome: FULL },
      { send: 'POST /cancel', outcome: OK, route: 'cancel', lane: 'cancel' },
      { send: 'POST /cancel', outcome: FULL, route: 'cancel' },
    ],
  },
  {
    name: 'a cancel spends the tier once the reserve is empty',
    policy: trading(1),
    steps: [
      { send: 'POST /cancel', outcome: OK },
      { send: 'POST /cancel', outcome: OK },
      { send: 'POST /orders', outcome: FULL },
    ],
  },
  {
    name: 'the priority lane spends only its own limits',
    policy: trading(1),
    steps: [
      { send: 'POST /heartbeat', outcome: OK, lane: 'priority', left: { 'route-60s': 1 } },
      { send: 'POST /orders', outcome: OK, left: tierLeft(0) },
      { send: 'POST /heartbeat', outcome: OK },
      { send: 'POST /heartbeat', outcome: FULL, route: 'heartbeat' },
    ],
  },
  {
    name: 'the kill switch stops only orders, and charges them nothing',
    policy: trading(5),
    steps: [
      { killSwitch: true },
      { send: 'POST /orders', outcome: 'KILL_SWITCH_ACTIVE' },
      { send: 'POST /cancel', outcome: OK },
      { send: 'POST /heartbeat', outcome: OK },
      { send: 'POST /data', outcome: OK, left: tierLeft(4) },
      { killSwitch: false },
      { send: 'POST /orders', outcome: OK, left: tierLeft(3) },
    ],
  },
];

/** Orders and cancels at one path, told apart by a condition. */
