import type { Row } from '../row.ts';
import { NOBODY, OK, trading } from '../terms.ts';

const PAGE = 'https://app.test';
const PREFLIGHT = {
  send: 'OPTIONS /orders',
  headers: { origin: PAGE, 'access-control-request-method': 'POST' },
};

export const ROWS: Row[] = [
  {
    name: 'a preflight goes to the app without a key',
    policy: trading(1),
    caller: NOBODY,
    steps: [
      { ...PREFLIGHT, outcome: OK },
      { send: 'OPTIONS /orders', headers: { origin: PAGE }, outcome: 'API_KEY_REQUIRED' },
    ],
  },
  {
    name: 'a preflight is shown no limits',
    policy: trading(1),
    caller: NOBODY,
    steps: [{ ...PREFLIGHT, outcome: OK, left: {} }],
  },
  {
    name: "under `cors`, a preflight is answered in the app's place",
    policy: trading(1, { cors: { origins: [PAGE] } }),
    caller: NOBODY,
    steps: [{ ...PREFLIGHT, outcome: 'answered' }],
  },
  {
    name: 'a preflight with an override header is an ordinary request',
    policy: trading(1),
    caller: NOBODY,
    steps: [
      {
        ...PREFLIGHT,
        headers: { ...PREFLIGHT.headers, 'x-http-method-override': 'POST' },
        outcome: 'API_KEY_REQUIRED',
      },
    ],
  },
];
