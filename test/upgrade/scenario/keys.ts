import { expect } from 'vitest';
import { limit } from '../../support/gateway.ts';
import { statuses } from '../../support/http.ts';
import { admittedUntilRefused } from './counters.ts';

const TERMS = ['id', 'name', 'account', 'tier', 'rate_limit_override', 'status', 'created_at', 'expires_at'];
const termsOf = (key) => TERMS.map((field) => key[field]);
const sendEach = async (gate, keys) => statuses(await Promise.all(keys.map((key) => gate.send(key))));

const terms = {
  name: 'keys keep their names, shared account, tier and override',
  async store(gate) {
    const first = await gate.createKey({ account: 'desk', name: 'Café quoter', tier: 'small' });
    const second = await gate.createKey({ account: 'desk' });
    await gate.admin(`PATCH /keys/${first.id}`, { rate_limit_override: limit(5, 3600) });
    expect(await sendEach(gate, [first, second])).toEqual([200, 200]);
    return { second, listed: await gate.admin('GET /keys?account=desk') };
  },
  async verify(gate, { second, listed }) {
    const { keys } = await gate.admin('GET /keys?account=desk');
    expect(keys).toHaveLength(2);
    expect(keys.map(termsOf)).toEqual(listed.keys.map(termsOf));
    expect(await admittedUntilRefused(() => gate.send(second))).toBe(3);
  },
};

const endings = {
  name: "an expiry and a rotation's grace end when they were set to",
  async store(gate) {
    const endsAt = gate.now + 1_800_000;
    const expiring = await gate.createKey({ expires_at: new Date(endsAt).toISOString() });
    const retiring = await gate.createKey();
    const successor = await gate.admin(`POST /keys/${retiring.id}/rotate`, { grace_seconds: 1800 });
    return { endsAt, keys: [expiring, retiring, successor] };
  },
  async verify(gate, { endsAt, keys }) {
    await gate.advance(endsAt - 1 - gate.now);
    expect(await sendEach(gate, keys)).toEqual([200, 200, 200]);
    await gate.advance(1);
    expect(await sendEach(gate, keys)).toEqual([401, 401, 200]);
  },
};

const revocation = {
  name: 'a revoked key stays revoked, and its fence turns back a record from before',
  async store(gate) {
    const key = await gate.createKey();
    expect((await gate.send(key, undefined, { isolate: 'other' })).status).toBe(200);
    await gate.admin(`DELETE /keys/${key.id}`);
    expect((await gate.send(key, undefined, { isolate: 'other' })).code).toBe('API_KEY_INVALID');
    return key;
  },
  async verify(gate, key) {
    expect((await gate.send(key)).code).toBe('API_KEY_INVALID');
    // No cache outlives the restart, so D1 is wound back while an isolate loads the key on an exempt route.
    const setRow = (revokedAt, step) =>
      gate.db
        .prepare('UPDATE keys SET revoked_at = ?, revision = revision + ? WHERE id = ?')
        .bind(revokedAt, step, key.id)
        .run();
    await setRow(null, -1);
    expect((await gate.send(key, 'GET /v1/status', { isolate: 'behind' })).status).toBe(200);
    await setRow(gate.now, 1);
    expect((await gate.send(key, undefined, { isolate: 'behind' })).code).toBe('API_KEY_INVALID');
  },
};

export const keys = [endings, terms, revocation];

export const permissions = {
  name: 'a key keeps to its addresses and lanes, until they are lifted',
  store: (gate) => gate.createKey({ allowed_addresses: ['192.0.2.0/24'], lanes: ['standard'] }),
  async verify(gate, key) {
    const away = () => gate.send(key, undefined, { ip: '198.51.100.1' });
    const cancel = () => gate.send(key, 'DELETE /v1/orders/1');
    expect((await gate.send(key)).status).toBe(200);
    expect([(await away()).code, (await cancel()).code]).toEqual(['ADDRESS_NOT_ALLOWED', 'LANE_NOT_ALLOWED']);
    await gate.admin(`PATCH /keys/${key.id}`, { allowed_addresses: null, lanes: null });
    // An isolate repeats a refusal for up to a second.
    await gate.advance(1000);
    expect(statuses([await away(), await cancel()])).toEqual([200, 200]);
  },
};
