import { expect } from 'vitest';
import { HOUR, limit } from '../../support/gateway.ts';
import { inTurn, tally } from '../../support/http.ts';

export async function admittedUntilRefused(send) {
  for (let admitted = 0; admitted <= 200; admitted++) {
    const { status, code } = await send();
    if (status === 200) continue;
    expect(code).toBe('RATE_LIMIT_EXCEEDED');
    return admitted;
  }
  throw new Error('Nothing was refused.');
}

export const spend = async (count, send) => expect(tally(await inTurn(count, send))).toEqual({ 200: count });

export function expectRefusedUntil(gate, response, time) {
  expect(response.code).toBe('RATE_LIMIT_EXCEEDED');
  // Stamps and waits are both rounded up, and a paced limit may be early by its jitter.
  expect(Math.abs(response.headers['retry-after'] - (time - gate.now) / 1000)).toBeLessThanOrEqual(1);
}

const tier = {
  name: "a tier's window keeps its count and its times",
  async store(gate) {
    const key = await gate.createKey({ tier: 'small' });
    await spend(2, () => gate.send(key));
    return { key, at: gate.now };
  },
  async verify(gate, { key, at }) {
    await spend(1, () => gate.send(key));
    expectRefusedUntil(gate, await gate.send(key), at + HOUR);
  },
};

const sealed = {
  name: 'a history of several pages counts whole',
  async store(gate) {
    // Each request is an entry in eight windows, which soon fills a page.
    const windows = Array.from({ length: 8 }, (_, index) => limit(75, 3600 + index));
    const key = await gate.createKey({ rate_limit_override: windows });
    await spend(70, () => gate.advance(1000).then(() => gate.send(key)));
    return key;
  },
  verify: async (gate, key) => expect(await admittedUntilRefused(() => gate.send(key))).toBe(5),
};

const paced = {
  name: 'a paced limit keeps its next turn',
  async store(gate) {
    const key = await gate.createKey();
    await spend(1, () => gate.send(key, 'POST /v1/heartbeat'));
    return { key, at: gate.now };
  },
  verify: async (gate, { key, at }) =>
    expectRefusedUntil(gate, await gate.send(key, 'POST /v1/heartbeat'), at + HOUR),
};

const reserve = {
  name: 'what is left of a cancel reserve is still there',
  async store(gate) {
    const key = await gate.createKey({ tier: 'small' });
    expect(await admittedUntilRefused(() => gate.send(key))).toBe(3);
    await spend(1, () => gate.send(key, 'DELETE /v1/orders/1'));
    return key;
  },
  async verify(gate, key) {
    expect(await admittedUntilRefused(() => gate.send(key))).toBe(0);
    expect(await admittedUntilRefused(() => gate.send(key, 'DELETE /v1/orders/2'))).toBe(1);
  },
};

const perKey = {
  name: "a route's counters stay apart for the keys of one account",
  async store(gate) {
    const keys = await inTurn(2, () => gate.createKey({ account: 'exporters' }));
    await spend(1, () => gate.send(keys[0], 'GET /v1/export'));
    return keys;
  },
  async verify(gate, keys) {
    const left = await inTurn(2, (n) => admittedUntilRefused(() => gate.send(keys[n], 'GET /v1/export')));
    expect(left).toEqual([1, 2]);
  },
};

const ADDRESSES = ['198.51.100.7', '2001:db8::7'];
const browse = (gate, ip) => gate.send(undefined, 'GET /v1/markets', { ip });

const addresses = {
  name: 'addresses keep their counts',
  async store(gate) {
    for (const ip of ADDRESSES) await spend(2, () => browse(gate, ip));
  },
  async verify(gate) {
    for (const ip of ADDRESSES) expect(await admittedUntilRefused(() => browse(gate, ip)), ip).toBe(1);
  },
};

export const counters = [tier, sealed, paced, reserve, perKey, addresses];

const BURST = 38;

/** A case to store just before the stop, which must find its credit open. `line` meets a limit of 100. */
export const crashCredit = (line) => ({
  name: `a stop in a burst of ${line} mints no quota, and forfeits at most 5%`,
  async store(gate) {
    const key = await gate.createKey();
    await gate.holdTimers();
    await spend(BURST, () => gate.send(key, line));
    return key;
  },
  async verify(gate, key) {
    const admitted = BURST + (await admittedUntilRefused(() => gate.send(key, line)));
    expect(admitted).toBeLessThanOrEqual(100);
    expect(admitted).toBeGreaterThanOrEqual(95);
  },
});
