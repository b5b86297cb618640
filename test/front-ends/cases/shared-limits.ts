import type { Row } from '../row.ts';
import { CANCEL, ELSEWHERE, FULL, OK, ORDER, OTHER_KEY, perMinute, policyOf, tierLeft } from '../terms.ts';

const sharing = (per) =>
  policyOf(
    2,
    [ORDER, CANCEL].map((route) => ({ ...route, spends: { all: 1 } })),
    { budgets: { all: [perMinute(1, { per })] } },
  );

export const ROWS: Row[] = [
  {
    name: "a limit per address refuses only that address, and gives the caller's charge back",
    policy: sharing('address'),
    steps: [
      { send: 'POST /orders', outcome: OK, left: { 'tier-60s': 1, 'all-60s': 0 } },
      { send: 'POST /orders', outcome: FULL, route: 'order' },
      { send: 'POST /orders', from: ELSEWHERE, outcome: OK, left: { 'tier-60s': 0, 'all-60s': 0 } },
    ],
  },
  {
    name: 'a limit per address counts all its keys together',
    policy: sharing('address'),
    steps: [
      { send: 'POST /orders', outcome: OK },
      { send: 'POST /orders', as: OTHER_KEY, outcome: FULL },
    ],
  },
  {
    name: 'a limit per gateway refuses orders from anywhere, and passes cancels',
    policy: sharing('gateway'),
    steps: [
      { send: 'POST /orders', outcome: OK },
      { send: 'POST /orders', from: ELSEWHERE, outcome: FULL, route: 'order' },
      { send: 'POST /cancel', outcome: OK, left: tierLeft(0) },
    ],
  },
  {
    name: 'a limit per address counts cancels, and never refuses them',
    policy: sharing('address'),
    steps: [
      { send: 'POST /cancel', outcome: OK, left: tierLeft(1) },
      { send: 'POST /orders', outcome: FULL },
      { send: 'POST /cancel', outcome: OK, left: tierLeft(0) },
    ],
  },
];
