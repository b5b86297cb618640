import { expect } from 'vitest';
import { HOUR } from '../../support/gateway.ts';
import { until } from '../../support/http.ts';

const place = (gate, key, body) =>
  gate.send(key, 'POST /v1/orders?venue=a', { body, headers: { 'idempotency-key': 'order-1' } });

/** Retries an order, which must not reach the origin again, and checks that its id serves no other. */
async function retry(gate, key, body) {
  const reached = gate.origin.seen.length;
  const response = await place(gate, key, body);
  const other = await place(gate, key, { ...body, size: 2 });
  expect([other.status, other.code]).toEqual([409, 'IDEMPOTENCY_KEY_REUSE']);
  expect(gate.origin.seen).toHaveLength(reached);
  return response;
}

const answered = {
  name: 'an answered order is replayed',
  async store(gate) {
    const key = await gate.createKey();
    const first = await place(gate, key, { size: 1 });
    expect(first.status).toBe(200);
    expect((await retry(gate, key, { size: 1 })).text).toBe(first.text);
    return { key, first };
  },
  async verify(gate, { key, first }) {
    expect(await retry(gate, key, { size: 1 })).toMatchObject({
      status: 200,
      text: first.text,
      headers: { 'idempotent-replayed': 'true', 'x-served': first.headers['x-served'] },
    });
  },
};

const unknown = {
  name: 'an order whose answer was lost is never sent again',
  async store(gate) {
    const key = await gate.createKey();
    expect((await place(gate, key, { origin: 'drop' })).status).toBe(502);
    return key;
  },
  verify: async (gate, key) =>
    expect((await retry(gate, key, { origin: 'drop' })).code).toBe('IDEMPOTENCY_OUTCOME_UNKNOWN'),
};

const inProgress = {
  name: 'an order that was at the origin is still in progress',
  async store(gate) {
    const key = await gate.createKey();
    const reached = gate.origin.seen.length;
    // The stop cuts this request off.
    place(gate, key, { origin: 'hang' }).catch(() => {});
    await until(
      () => gate.origin.seen.length,
      (length) => length > reached,
    );
    return key;
  },
  verify: async (gate, key) =>
    expect((await retry(gate, key, { origin: 'hang' })).code).toBe('IDEMPOTENCY_IN_PROGRESS'),
};

export const orders = [answered, unknown, inProgress];

export const canonicalOrder = {
  name: 'an order is known with its fields in another order, until its record is swept a day later',
  async store(gate) {
    const key = await gate.createKey();
    const first = await place(gate, key, { size: 1, side: 'buy' });
    expect(first.status).toBe(200);
    return { key, first, at: gate.now };
  },
  async verify(gate, { key, first, at }) {
    await gate.advance(at + 24 * HOUR - 1 - gate.now);
    expect((await retry(gate, key, { side: 'buy', size: 1 })).text).toBe(first.text);
    await gate.advance(HOUR);
    await gate.runDueAlarms();
    const second = await place(gate, key, { size: 3 });
    expect([second.status, second.headers['idempotent-replayed']]).toEqual([200, undefined]);
    expect((await retry(gate, key, { size: 3 })).text).toBe(second.text);
  },
};
