import { expect } from 'vitest';
import { limit } from '../../support/gateway.ts';
import { inTurn, statuses } from '../../support/http.ts';
import { admittedUntilRefused, spend } from './counters.ts';
import { FORGED } from './exchange.ts';
import { connect, trade } from './streams.ts';

export const SIGNED_POLICY = {
  signed_keys: true,
  tiers: { base: { limits: [limit(3, 3600)], cancel_reserve: [limit(2, 3600)], max_connections: 1 } },
  routes: [
    { match: 'POST /v1/orders', lane: 'order', idempotent: true },
    { match: 'DELETE /v1/orders', lane: 'cancel', tier_limits: false, limits: [limit(2, 3600)] },
    { match: 'DELETE /v1/orders/:id', lane: 'cancel' },
    { match: 'GET /v1/settled', proves: true, cost: { estimate: 3, final: 'response.body.used' } },
    { match: 'GET /v1/feed', stream: true },
    { match: 'GET /v1/trade', stream: true },
    { name: 'socket-order', match: 'MESSAGE /v1/trade', lane: 'order' },
  ],
  origin_timeout_seconds: 600,
};

const away = { ip: '198.51.100.1' };
const place = (gate, key, body = { size: 1 }, { ip, headers } = {}) =>
  gate.send(key, 'POST /v1/orders', { ip, body, headers: { 'idempotency-key': 'order-1', ...headers } });

/** Only a proven address is shown the key's usage. */
export const isProven = async (gate, key, from) => {
  const { status, code } = await gate.send(key, 'GET /v1/keys/usage', from);
  if (status !== 200) expect(code).toBe('ADDRESS_NOT_ALLOWED');
  return status === 200;
};

/** A key whose usual address is proven, by a cancel that spends none of its tier. */
export async function provenKey(gate) {
  const key = await gate.createKey();
  await spend(1, () => gate.send(key, 'DELETE /v1/orders/1'));
  return key;
}

const proof = {
  name: 'a proof lasts its 24 hours, for its address alone',
  store: async (gate) => ({ key: await provenKey(gate), at: gate.now }),
  async verify(gate, { key, at }) {
    await gate.advance(at + 24 * 3_600_000 - 1 - gate.now);
    expect([await isProven(gate, key), await isProven(gate, key, away)]).toEqual([true, false]);
    await gate.advance(1);
    expect(await isProven(gate, key)).toBe(false);
  },
};

const secondSet = {
  name: "the second set keeps its count, apart from the account's",
  async store(gate) {
    const key = await provenKey(gate);
    await spend(2, () => gate.send(key, undefined, away));
    return key;
  },
  async verify(gate, key) {
    expect(await admittedUntilRefused(() => gate.send(key, undefined, away))).toBe(1);
    expect(await admittedUntilRefused(() => gate.send(key))).toBe(3);
  },
};

const adoptedOrder = {
  name: 'an order that proved its address is charged to the account, and replayed to that address alone',
  async store(gate) {
    const key = await gate.createKey();
    const first = await place(gate, key);
    expect(first.status).toBe(200);
    return { key, first };
  },
  async verify(gate, { key, first }) {
    expect((await place(gate, key, undefined, away)).code).toBe('IDEMPOTENCY_OUTCOME_UNKNOWN');
    expect(await place(gate, key)).toMatchObject({
      text: first.text,
      headers: { 'idempotent-replayed': 'true' },
    });
    expect(await admittedUntilRefused(() => gate.send(key))).toBe(2);
  },
};

const unprovenOrder = {
  name: 'an unproven order whose answer was lost holds its id against its own address, and not against the owner',
  async store(gate) {
    const key = await provenKey(gate);
    expect((await place(gate, key, { origin: 'drop' }, away)).status).toBe(502);
    return key;
  },
  async verify(gate, key) {
    expect((await place(gate, key, { origin: 'drop' }, away)).code).toBe('IDEMPOTENCY_OUTCOME_UNKNOWN');
    await spend(1, () => gate.send(key, 'DELETE /v1/orders/1', away));
    expect((await place(gate, key, { size: 2 }, away)).code).toBe('IDEMPOTENCY_KEY_REUSE');
    expect((await place(gate, key)).status).toBe(200);
  },
};

const rejection = {
  name: 'a rejected order stays refunded, and its id free',
  async store(gate) {
    const key = await provenKey(gate);
    for (const from of [{}, away])
      expect((await place(gate, key, undefined, { ...from, headers: FORGED })).status).toBe(401);
    return key;
  },
  async verify(gate, key) {
    expect(await admittedUntilRefused(() => gate.send(key, undefined, away))).toBe(3);
    expect((await place(gate, key, { size: 2 })).status).toBe(200);
    expect(await admittedUntilRefused(() => gate.send(key))).toBe(2);
  },
};

// An object keeps unproven exits and rejections in memory only, so they all come after the restart.
const unprovenExits = {
  name: "a forger's exits are counted apart, refunded when rejected, and blocked after ten rejections",
  store: provenKey,
  async verify(gate, key) {
    const cancelAll = async (count, options) =>
      statuses(await inTurn(count, () => gate.send(key, 'DELETE /v1/orders', options)));
    expect(await cancelAll(3, { ip: '198.51.100.2', body: 'drop' })).toEqual([502, 502, 429]);
    expect(await cancelAll(11, { ...away, headers: FORGED })).toEqual([...Array(10).fill(401), 429]);
    expect(await cancelAll(3)).toEqual([200, 200, 429]);
  },
};

const staleKey = {
  name: 'a revocation turns back the record in another isolate, from a proven address or not',
  store: provenKey,
  async verify(gate, key) {
    const sendFromBoth = () =>
      inTurn(2, (n) => gate.send(key, undefined, n ? { ...away, isolate: 'far' } : { isolate: 'near' }));
    expect(statuses(await sendFromBoth())).toEqual([200, 200]);
    await gate.admin(`DELETE /keys/${key.id}`);
    expect((await sendFromBoth()).map(({ code }) => code)).toEqual(Array(2).fill('API_KEY_INVALID'));
  },
};

const unprovenSocket = {
  name: 'a socket that an object relays for an unproven address spends the second set',
  async store(gate) {
    const key = await provenKey(gate);
    await spend(2, () => gate.send(key, undefined, away));
    return key;
  },
  async verify(gate, key) {
    const { socket: forgers } = await connect(gate, key, '/v1/trade', away.ip);
    const { socket: owners } = await connect(gate, key, '/v1/trade');
    expect(await trade(forgers, ['order', 'order'])).toEqual(['order', 'RATE_LIMIT_EXCEEDED']);
    expect(await trade(owners, Array(4).fill('order'))).toEqual([
      ...Array(3).fill('order'),
      'RATE_LIMIT_EXCEEDED',
    ]);
    for (const socket of [forgers, owners]) socket.close();
  },
};

const unprovenSlot = {
  name: "an unproven address's slot stays in the second set, until it is released",
  async store(gate) {
    const key = await provenKey(gate);
    const opening = { key: key.key, method: 'GET', path: '/v1/feed', ...away };
    return { opening, slot: (await gate.admin('POST /streams/open', opening)).slot };
  },
  async verify(gate, { opening, slot }) {
    const opens = async (ip) => (await gate.admin('POST /streams/open', { ...opening, ip })).allowed;
    expect(await opens(away.ip)).toBe(false);
    expect(await gate.admin('POST /streams/renew', { ...opening, slot })).toMatchObject({ renewed: true });
    expect(await opens('192.0.2.1')).toBe(true);
    await gate.admin('POST /streams/release', { slot });
    // An isolate repeats a refusal for up to a second.
    await gate.advance(1000);
    expect(await opens(away.ip)).toBe(true);
  },
};

export const signedKeys = [
  proof,
  secondSet,
  adoptedOrder,
  unprovenOrder,
  rejection,
  unprovenExits,
  staleKey,
  unprovenSocket,
  unprovenSlot,
];
