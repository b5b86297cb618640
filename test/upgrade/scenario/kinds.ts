// The counters that are more than an account's rolling window.
import { expect } from 'vitest';
import { HOUR } from '../../support/gateway.ts';
import { inTurn, until } from '../../support/http.ts';
import { admittedUntilRefused, expectRefusedUntil, spend } from './counters.ts';

/** The route admits three. `roomAt` says when it admits a fourth, given the time of the first. */
const keepsCountAndTime = (what, line, roomAt) => ({
  name: `${what} keeps its count, and its time`,
  async store(gate) {
    const key = await gate.createKey();
    await spend(2, () => gate.send(key, line));
    return { key, at: gate.now };
  },
  async verify(gate, { key, at }) {
    await spend(1, () => gate.send(key, line));
    expectRefusedUntil(gate, await gate.send(key, line), roomAt(at));
  },
});

const byValue = {
  name: "each value's counter keeps its own count",
  async store(gate) {
    const key = await gate.createKey();
    await spend(3, (n) => gate.send(key, `GET /v1/markets/${'aab'[n]}`));
    return key;
  },
  async verify(gate, key) {
    const left = (n) => admittedUntilRefused(() => gate.send(key, `GET /v1/markets/${'abc'[n]}`));
    expect(await inTurn(3, left)).toEqual([1, 2, 3]);
  },
};

/** Waits for the tier's limit to show this much, since a refund follows the response. */
const untilRemaining = (gate, key, count) =>
  until(
    async () => (await gate.admin(`GET /keys/${key.id}/usage`)).limits[0].remaining,
    (remaining) => remaining === count,
  );

const shared = (per, elsewhere) => ({
  name: `a limit per ${per} keeps what other keys spent, and its refusal is given back`,
  async store(gate) {
    await spend(2, async () => gate.send(await gate.createKey(), `GET /v1/${per}`));
  },
  async verify(gate) {
    const line = `GET /v1/${per}`;
    const key = await gate.createKey({ tier: 'small' });
    expect(await admittedUntilRefused(() => gate.send(key, line))).toBe(1);
    expect(await untilRemaining(gate, key, 2)).toBe(2);
    expect((await gate.send(key, line, { ip: '198.51.100.9' })).status).toBe(elsewhere);
  },
});

const settledCost = {
  name: "a cost that the origin's answer settled stays settled",
  async store(gate) {
    const key = await gate.createKey({ tier: 'small' });
    await spend(1, () => gate.send(key, 'GET /v1/settled'));
    expect(await untilRemaining(gate, key, 2)).toBe(2);
    return key;
  },
  verify: async (gate, key) => expect(await admittedUntilRefused(() => gate.send(key))).toBe(2),
};

export const kinds = [
  keepsCountAndTime('a bucket', 'GET /v1/bucket', (at) => at + HOUR),
  keepsCountAndTime('a fixed window', 'GET /v1/fixed', (at) => at - (at % HOUR) + HOUR),
  keepsCountAndTime('a calendar month', 'GET /v1/calendar', () => Date.parse('2040-02-01T00:00+09:00')),
  keepsCountAndTime('a budget', 'GET /v1/weighted', (at) => at + HOUR),
  byValue,
  shared('address', 200),
  shared('gateway', 429),
  settledCost,
];
