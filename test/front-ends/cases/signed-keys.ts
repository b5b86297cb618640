import type { Row } from '../row.ts';
import {
  DECLINED,
  ELSEWHERE,
  FIRST_ORDER,
  FULL,
  OK,
  policyOf,
  REJECTED,
  tierLeft,
  trading,
  withIds,
} from '../terms.ts';

const SIGNED = { signed_keys: true };
/** A request that the app declines is shown the account's figures only at a proven address. */
const UNPROVEN = { send: 'POST /data', answer: DECLINED, outcome: OK, left: {} };
const provenWith = (remaining) => ({ ...UNPROVEN, left: tierLeft(remaining) });

export const ROWS: Row[] = [
  {
    name: 'an accepted order proves its own address, and is charged to the account',
    policy: trading(5, SIGNED),
    steps: [
      UNPROVEN,
      { send: 'POST /orders', outcome: OK, proves: true, left: tierLeft(4) },
      provenWith(3),
      { ...UNPROVEN, from: ELSEWHERE },
    ],
  },
  {
    name: "a forger spends none of the owner's limits, and is told none of their figures",
    policy: trading(2, SIGNED),
    steps: [
      { send: 'POST /heartbeat', outcome: OK, proves: true },
      { ...UNPROVEN, from: ELSEWHERE },
      { ...UNPROVEN, from: ELSEWHERE },
      { ...UNPROVEN, from: ELSEWHERE, outcome: FULL },
      provenWith(1),
    ],
  },
  {
    name: 'a rejection proves nothing, and is refunded',
    policy: trading(5, SIGNED),
    steps: [
      { send: 'POST /orders', answer: REJECTED, outcome: OK, left: {} },
      UNPROVEN,
      { send: 'POST /orders', outcome: OK, left: tierLeft(4) },
      { send: 'POST /orders', answer: REJECTED, outcome: OK },
      provenWith(3),
    ],
  },
  {
    name: "a policy reads the verdict from the app's body",
    policy: trading(5, {
      signed_keys: { accepted: 'response.body.code == 0', rejected: 'response.body.code == 4' },
    }),
    steps: [
      { send: 'POST /orders', answer: { body: { code: 4 } }, outcome: OK, left: {} },
      UNPROVEN,
      { send: 'POST /orders', answer: { body: { code: 0 } }, outcome: OK, left: tierLeft(4) },
      provenWith(3),
    ],
  },
  {
    name: 'a standard route proves nothing',
    policy: trading(5, SIGNED),
    steps: [{ send: 'POST /data', outcome: OK, proves: false }, UNPROVEN],
  },
  {
    name: 'HEAD proves nothing, where GET does',
    policy: policyOf(5, [{ match: 'GET /balance', proves: true }], SIGNED),
    steps: [
      { send: 'HEAD /balance', outcome: OK, proves: false, left: {} },
      UNPROVEN,
      { send: 'GET /balance', outcome: OK, proves: true },
      provenWith(3),
    ],
  },
  {
    name: 'a path with several readings proves nothing',
    policy: trading(5, SIGNED),
    steps: [{ send: 'POST /orders;v=1', outcome: OK, proves: false }, UNPROVEN],
  },
  {
    name: 'a key with a token beside it proves nothing',
    policy: trading(5, { ...SIGNED, jwt: {} }),
    steps: [
      { send: 'POST /orders', as: { key: {}, token: {} }, outcome: OK, proves: false, left: {} },
      UNPROVEN,
    ],
  },
  {
    name: 'a stored order is replayed only to a proven address',
    policy: withIds(5, true, SIGNED),
    steps: [
      { ...FIRST_ORDER, answer: REJECTED, outcome: OK },
      { ...FIRST_ORDER, outcome: OK },
      { ...FIRST_ORDER, from: ELSEWHERE, outcome: 'IDEMPOTENCY_OUTCOME_UNKNOWN', left: {} },
      { ...FIRST_ORDER, outcome: 'replayed' },
    ],
  },
];
