// Under signed keys, one version checks a request and the other is told the app's verdict.
import { expect } from 'vitest';
import { inTurn } from '../../support/http.ts';
import { admittedUntilRefused } from './counters.ts';
import { isProven, provenKey } from './signed-keys.ts';
import { check, checkOrder, FILLED, REPLAYED } from './tickets.ts';

const report = (gate, ticket, status) =>
  gate.admin('POST /tickets/verdict', { ticket, response: { status } });

const acceptedOrder = {
  name: 'an unproven order from before is accepted after: it proves its address, is charged once, and is replayed',
  async store(gate) {
    const key = await gate.createKey();
    const checked = await checkOrder(gate, key);
    expect(checked).toMatchObject({ unproven: true, report: { on: 'any' } });
    return { key, ...checked };
  },
  async verify(gate, { key, ticket, claim }) {
    const { verdict, proven, headers } = await report(gate, ticket, 201);
    expect([verdict, proven, headers['x-ratelimit-remaining']]).toEqual(['accepted', true, '2']);
    await report(gate, ticket, 201);
    await gate.admin('POST /orders/settle', {
      claim,
      verdict,
      outcome: { state: 'answered', response: FILLED },
    });
    expect((await checkOrder(gate, key)).replay).toEqual(REPLAYED);
    expect(await admittedUntilRefused(() => gate.send(key))).toBe(2);
  },
};

const rejected = (whose, makeKey, proven) => ({
  name: `${whose} request from before is rejected after, and refunded`,
  async store(gate) {
    const key = await makeKey(gate);
    return { key, ticket: (await check(gate, key, 'GET /v1/data')).ticket };
  },
  async verify(gate, { key, ticket }) {
    expect(await report(gate, ticket, 401)).toMatchObject({ verdict: 'rejected' });
    expect(await isProven(gate, key)).toBe(proven);
    expect(await admittedUntilRefused(() => gate.send(key))).toBe(3);
  },
});

const exit = {
  name: 'an unproven exit from before is accepted after, and charged to the account',
  async store(gate) {
    const key = await gate.createKey();
    return { key, ticket: (await check(gate, key, 'DELETE /v1/orders')).ticket };
  },
  async verify(gate, { key, ticket }) {
    expect(await report(gate, ticket, 200)).toMatchObject({ proven: true });
    const checks = await inTurn(2, () => check(gate, key, 'DELETE /v1/orders'));
    expect(checks.map(({ allowed }) => allowed)).toEqual([true, false]);
  },
};

const reissued = {
  name: 'the ticket that a verdict gave before is settled after, and the verdict is not charged again',
  async store(gate) {
    const key = await gate.createKey();
    const { ticket: first } = await check(gate, key, 'GET /v1/settled');
    return { key, first, ticket: (await report(gate, first, 200)).ticket };
  },
  async verify(gate, { key, first, ticket }) {
    await report(gate, first, 200);
    expect(await gate.admin('POST /tickets/settle', { ticket, cost: 1 })).toEqual({ settled: true });
    expect(await admittedUntilRefused(() => gate.send(key))).toBe(2);
  },
};

export const verdicts = [
  acceptedOrder,
  rejected("a proven address's", provenKey, true),
  rejected("an unproven address's", (gate) => gate.createKey(), false),
  exit,
  reissued,
];
