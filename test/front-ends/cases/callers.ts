import type { Row } from '../row.ts';
import { ELSEWHERE, FULL, NOBODY, OK, policyOf, STRANGERS, TICKER, tierLeft, trading } from '../terms.ts';

export const ROWS: Row[] = [
  {
    name: 'a missing key is refused in every lane',
    policy: trading(5),
    caller: NOBODY,
    steps: [
      { send: 'POST /orders', outcome: 'API_KEY_REQUIRED', route: 'order', left: {} },
      { send: 'POST /cancel', outcome: 'API_KEY_REQUIRED', route: 'cancel' },
      { send: 'POST /heartbeat', outcome: 'API_KEY_REQUIRED', route: 'heartbeat' },
    ],
  },
  {
    name: 'an unknown key is refused, on a public route too',
    policy: policyOf(5, [TICKER]),
    caller: { key: 'unknown' },
    steps: [
      { send: 'POST /data', outcome: 'API_KEY_INVALID', left: {} },
      { send: 'POST /ticker', outcome: 'API_KEY_INVALID' },
    ],
  },
  {
    name: 'a public route counts strangers by address, and a key by its tier',
    policy: policyOf(5, [TICKER], STRANGERS),
    caller: NOBODY,
    steps: [
      { send: 'POST /ticker', outcome: OK, route: 'ticker', left: { 'address-60s': 0 } },
      { send: 'POST /ticker', outcome: FULL, route: 'ticker' },
      { send: 'POST /ticker', from: ELSEWHERE, outcome: OK },
      { send: 'POST /ticker', as: { key: {} }, outcome: OK, left: tierLeft(4) },
    ],
  },
  {
    name: 'strangers in one IPv6 network count as one',
    policy: policyOf(5, [TICKER], STRANGERS),
    caller: NOBODY,
    steps: [
      { send: 'POST /ticker', from: '2001:db8:0:1::1', outcome: OK },
      { send: 'POST /ticker', from: '2001:db8:0:2::2', outcome: FULL },
      { send: 'POST /ticker', from: '2001:db8:1::1', outcome: OK },
    ],
  },
  {
    name: 'each account has the limits of its own tier',
    policy: policyOf(1),
    steps: [
      { send: 'POST /data', outcome: OK, left: tierLeft(0) },
      { send: 'POST /data', as: { key: { tier: 'pro' } }, outcome: OK, left: tierLeft(49) },
    ],
  },
  {
    name: 'a key is held to its lanes',
    policy: trading(5),
    caller: { key: { lanes: ['standard', 'cancel'] } },
    steps: [
      { send: 'POST /orders', outcome: 'LANE_NOT_ALLOWED' },
      { send: 'POST /cancel', outcome: OK },
      { send: 'POST /data', outcome: OK, left: tierLeft(4) },
    ],
  },
  {
    name: 'a key is held to its addresses',
    policy: trading(5),
    caller: { key: { allowed_addresses: ['192.0.2.0/24'] } },
    steps: [
      { send: 'POST /data', from: ELSEWHERE, outcome: 'ADDRESS_NOT_ALLOWED' },
      { send: 'POST /cancel', from: ELSEWHERE, outcome: 'ADDRESS_NOT_ALLOWED' },
      { send: 'POST /data', outcome: OK, left: tierLeft(4) },
    ],
  },
  {
    name: 'a token names its account and its tier',
    policy: policyOf(1, [], { jwt: { tier: 'claims.plan' } }),
    caller: { token: { sub: 'ada' } },
    steps: [
      { send: 'POST /data', outcome: OK, left: tierLeft(0) },
      { send: 'POST /data', outcome: FULL },
      { send: 'POST /data', as: { token: { sub: 'lin', plan: 'pro' } }, outcome: OK, left: tierLeft(49) },
    ],
  },
  {
    name: 'a token that has expired, or is for another audience, is refused',
    policy: policyOf(1, [], { jwt: {} }),
    steps: [
      { send: 'POST /data', as: { token: { exp: 1 } }, outcome: 'API_KEY_INVALID' },
      { send: 'POST /data', as: { token: { aud: 'another' } }, outcome: 'API_KEY_INVALID' },
    ],
  },
  {
    name: "another issuer's token is a stranger's on a public route",
    policy: policyOf(5, [TICKER], { ...STRANGERS, jwt: {} }),
    caller: { token: { iss: 'https://another.test/' } },
    steps: [
      { send: 'POST /ticker', outcome: OK, left: { 'address-60s': 0 } },
      { send: 'POST /data', outcome: 'API_KEY_INVALID' },
    ],
  },
  {
    name: 'a key wins over a token beside it',
    policy: policyOf(5, [], { jwt: {} }),
    steps: [
      { send: 'POST /data', as: { key: {}, token: { exp: 1 } }, outcome: OK, left: tierLeft(4) },
      { send: 'POST /data', outcome: OK, left: tierLeft(3) },
    ],
  },
];
