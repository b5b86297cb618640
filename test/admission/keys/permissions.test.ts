import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { Hono } from 'hono';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { rateLimit } from '../../../src/sdk/remote/index.ts';
import { expectSlots, ticked, useSockets } from '../../streams/sockets.ts';
import { IN_NODE, limit, policyOf, SERVICE_TOKEN, useGateway } from '../../support/gateway.ts';
import { inTurn, open, statuses, tally, times } from '../../support/http.ts';

const policy = policyOf(
  [limit(5, 60)],
  {
    penalty: { refusals: 3, window_seconds: 60, ban_seconds: 600 },
    routes: [
      { match: 'POST /orders', lane: 'order', idempotent: true },
      { match: 'DELETE /orders', lane: 'cancel' },
      { match: 'POST /exchange', when: "body.type == 'cancel'", name: 'cancel', lane: 'cancel' },
      { match: 'POST /exchange', lane: 'order' },
      { match: 'GET /status', lane: 'exempt' },
      { match: 'GET /events', stream: true },
    ],
  },
  { max_connections: 2 },
);
const gate = useGateway(policy);
const [HOME, AWAY] = ['192.0.2.1', '198.51.100.1'];
const CANCEL = 'DELETE /orders';
const away = { ip: AWAY };
const patch = (key, changes) => gate.admin(`PATCH /keys/${key.id}`, changes);
const sha256 = (secret, encoding) => createHash('sha256').update(secret).digest(encoding);

describe('allowed addresses', () => {
  test.each([
    ['192.0.2.7', ['192.0.2.7', '::ffff:192.0.2.7'], ['192.0.2.70', '::1', 'nonsense', '']],
    ['192.0.2.0/25', ['192.0.2.0', '192.0.2.127'], ['192.0.2.128']],
    ['2001:db8::/32', ['2001:DB8:ffff::1'], ['2001:db9::1', HOME]],
    ['2001:db8::1', ['2001:0db8:0:0:0:0:0:1'], ['2001:db8::2']],
    ['::ffff:192.0.2.0/120', [HOME], [AWAY]],
    ['0.0.0.0/0', [HOME, AWAY], ['2001:db8::1']],
  ])('%s admits %j and not %j', async (range, inside, outside) => {
    const key = await gate.createKey({ allowed_addresses: ['203.0.113.9', range] });
    for (const ip of inside) expect((await gate.send(key, undefined, { ip })).status, ip).toBe(200);
    for (const ip of outside)
      expect(await gate.send(key, undefined, { ip }), ip).toMatchObject({
        status: 403,
        code: 'ADDRESS_NOT_ALLOWED',
      });
    expect(gate.origin.seen).toHaveLength(inside.length);
  });

  test('hold on every lane and on the usage path', async () => {
    const key = await gate.createKey({ allowed_addresses: [HOME] });
    for (const line of [CANCEL, 'GET /status', 'GET /v1/keys/usage'])
      expect((await gate.send(key, line, away)).code, line).toBe('ADDRESS_NOT_ALLOWED');
  });
});

describe('lanes', () => {
  test('go by the route that a condition chooses, and by every reading of a request', async () => {
    const key = await gate.createKey({ lanes: ['cancel'] });
    const exchange = (type) => gate.send(key, 'POST /exchange', { body: { type } });
    expect(statuses([await gate.send(key, CANCEL), await exchange('cancel')])).toEqual([200, 200]);
    const overridden = { body: {}, headers: { 'x-http-method-override': 'DELETE' } };
    for (const denied of [await exchange('order'), await gate.send(key, 'POST /orders', overridden)])
      expect(denied).toMatchObject({
        status: 403,
        code: 'LANE_NOT_ALLOWED',
        text: expect.stringContaining('order lane'),
      });
    expect(gate.origin.seen).toHaveLength(2);
  });

  test('are not needed for the usage path', async () => {
    const key = await gate.createKey({ lanes: ['cancel'] });
    expect((await gate.send(key, 'GET /v1/keys/usage')).json).toHaveProperty('limits');
  });
});

describe('a denial', () => {
  test('is not charged, and is no step toward a ban', async () => {
    const key = await gate.createKey({ allowed_addresses: [HOME], lanes: ['standard'] });
    await times(10, () => gate.send(key, undefined, away));
    await times(10, () => gate.send(key, 'POST /orders', { body: {} }));
    expect(statuses(await inTurn(6, () => gate.send(key)))).toEqual([200, 200, 200, 200, 200, 429]);
  });

  test('neither replays an order nor takes its id', async () => {
    const key = await gate.createKey({ allowed_addresses: [HOME] });
    const place = (options) => gate.send(key, 'POST /orders', { body: { client_order_id: 'a' }, ...options });
    expect((await place(away)).status).toBe(403);
    expect((await place()).headers['idempotent-replayed']).toBeUndefined();
    expect((await place(away)).status).toBe(403);
    expect((await place()).headers['idempotent-replayed']).toBe('true');
    await patch(key, { lanes: ['cancel'] });
    expect((await place()).code).toBe('LANE_NOT_ALLOWED');
    expect(gate.origin.seen).toHaveLength(1);
  });

  test('is repeated without asking the limiter or D1', async () => {
    const key = await gate.createKey({ allowed_addresses: [HOME] });
    await gate.send(key, undefined, away);
    await gate.counts();
    expect(tally(await inTurn(20, () => gate.send(key, undefined, away)))).toEqual({ 403: 20 });
    expect(await gate.counts()).toMatchObject({ calls: 0, queries: 0 });
  });

  test('stands while the limiter is down, for a key that was narrowed a minute before too', async () => {
    const key = await gate.createKey();
    await gate.send(key, CANCEL);
    await patch(key, { allowed_addresses: [HOME] });
    await gate.fail({ limiter: true });
    await gate.advance(61_000);
    expect((await gate.send(key, CANCEL, away)).code).toBe('ADDRESS_NOT_ALLOWED');
    expect((await gate.send(key, CANCEL)).status).toBe(200);
  });
});

const CHANGES = [
  ['allowed_addresses', [AWAY], 'ADDRESS_NOT_ALLOWED'],
  ['lanes', ['cancel'], 'LANE_NOT_ALLOWED'],
];

describe.each(CHANGES)('a change of %s', (field, narrow, code) => {
  test('narrows at once in an isolate that holds the key, and widens within a second', async () => {
    const key = await gate.createKey();
    expect((await gate.send(key)).status).toBe(200);
    expect((await patch(key, { [field]: narrow })).json[field]).toEqual(narrow);
    expect((await inTurn(3, () => gate.send(key))).map((each) => each.code)).toEqual([code, code, code]);
    expect((await patch(key, { [field]: null })).json[field]).toBeNull();
    await gate.advance(1000);
    expect((await gate.send(key)).status).toBe(200);
  });

  test('cuts an open response stream at its next check', async () => {
    const key = await gate.createKey();
    const asked = new Promise((resolve) => (gate.origin.handler = (_, response) => resolve(response)));
    const headers = { 'x-api-key': key.key, 'cf-connecting-ip': HOME };
    const request = open(gate.url, 'GET /events', { agent: false, headers }).on('error', () => {});
    request.end();
    const origin = await asked;
    origin.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: 1\n\n');
    const [response] = await once(request, 'response');
    response.on('error', () => {}).resume();
    await patch(key, { [field]: narrow });
    await Promise.all([once(origin, 'close'), gate.advance(18_000)]);
    await expectSlots(gate, key, 0);
    expect(await gate.logs()).toContainEqual(
      expect.objectContaining({ event: 'stream_ended', reason: code }),
    );
  });

  test('reaches /check, and the renewal of a slot', async () => {
    const key = await gate.createKey();
    const ask = async (path, rest) =>
      (
        await gate.admin(
          `POST ${path}`,
          { key: key.key, method: 'GET', path: '/a', ip: HOME, ...rest },
          SERVICE_TOKEN,
        )
      ).json;
    const { slot } = await ask('/streams/open');
    await patch(key, { [field]: narrow });
    expect(await ask('/check')).toMatchObject({
      allowed: false,
      status: 403,
      headers: { 'x-headgate-code': code },
    });
    expect(await ask('/streams/renew', { slot })).toMatchObject({ renewed: false, code });
  });
});

describe('a WebSocket', () => {
  const connect = useSockets(gate);

  test.skipIf(IN_NODE)('needs no lane, and closes once its address is not allowed', async () => {
    const key = await gate.createKey({ lanes: ['cancel'] });
    const { client } = await connect(key);
    await gate.advance(18_000);
    await ticked();
    expect(client.readyState).toBe(client.OPEN);
    await patch(key, { allowed_addresses: [AWAY] });
    await gate.advance(18_000);
    expect(await client.ended).toEqual([1008, 'ADDRESS_NOT_ALLOWED']);
    expect(await connect(key)).toMatchObject({ status: 403, code: 'ADDRESS_NOT_ALLOWED' });
  });
});

test('the remote middleware passes denials on, and keeps to the last of them in an outage', async () => {
  const muted = vi.spyOn(console, 'error').mockImplementation(() => {});
  onTestFinished(() => muted.mockRestore());
  let isDown = false;
  const options = {
    url: gate.url,
    token: SERVICE_TOKEN,
    policy: { ...policy, on_failure: 'open' },
    address: (c) => c.req.header('x-from'),
    fetch: async (to, init) => (isDown ? new Response('', { status: 502 }) : fetch(to, init)),
  };
  const app = new Hono().use(rateLimit(options)).all('*', (c) => c.text('served'));
  const key = await gate.createKey({ allowed_addresses: [HOME], lanes: ['cancel'] });
  const send = async (method, ip, rest = {}) => {
    const headers = { 'x-api-key': key.key, 'x-from': ip, ...rest };
    const response = await app.request('/orders', { method, headers });
    return response.headers.get('x-headgate-code') ?? response.text();
  };
  const sendEach = async () => [
    await send('DELETE', HOME),
    await send('DELETE', AWAY),
    await send('GET', HOME),
  ];

  const narrow = ['served', 'ADDRESS_NOT_ALLOWED', 'LANE_NOT_ALLOWED'];
  expect(await sendEach()).toEqual(narrow);
  // Denied for its other reading, which says nothing of cancels.
  expect(await send('DELETE', HOME, { 'x-http-method-override': 'POST' })).toBe('LANE_NOT_ALLOWED');
  isDown = true;
  expect(await sendEach()).toEqual(narrow);

  await patch(key, { allowed_addresses: null, lanes: null });
  await gate.advance(1000);
  for (isDown of [false, true]) expect(await sendEach()).toEqual(['served', 'served', 'served']);
});

describe('the admin API', () => {
  test("keeps a key's permissions through other changes and a rotation, and from its account's other keys", async () => {
    const permissions = { allowed_addresses: [HOME, '2001:db8::/32'], lanes: ['cancel', 'priority'] };
    const key = await gate.createKey({ account: 'risk', ...permissions });
    await patch(key, { name: 'Risk desk' });
    const rotated = (await gate.admin(`POST /keys/${key.id}/rotate`, {})).json;
    for (const shown of [key, rotated, (await gate.admin(`GET /keys/${key.id}`)).json])
      expect(shown).toMatchObject(permissions);
    for (const held of [key, rotated]) expect((await gate.send(held, CANCEL, away)).status).toBe(403);
    expect((await gate.send(await gate.createKey({ account: 'risk' }), undefined, away)).status).toBe(200);
    expect((await patch(key, { lanes: null })).json).toMatchObject({ ...permissions, lanes: null });
  });

  test.each(['hex', 'base64', 'base64url'])(
    'imports a secret by its digest in %s, once',
    async (encoding) => {
      const secret = `kept-only-as-${encoding}`;
      const digest = sha256(secret, encoding);
      const key_sha256 = encoding === 'hex' ? digest.toUpperCase() : digest;
      expect(await gate.createKey({ key_sha256 })).not.toHaveProperty('key');
      expect(statuses([await gate.send(secret), await gate.send(key_sha256)])).toEqual([200, 401]);
      for (const again of [{ key: secret }, { key_sha256: sha256(secret, 'hex') }])
        expect((await gate.admin('POST /keys', again)).json).toMatchObject({
          code: 'KEY_EXISTS',
          field: Object.keys(again)[0],
        });
    },
  );

  test.each([
    ...[
      '10.1',
      '010.0.0.1',
      '192.0.2.256',
      '192.0.2.0/33',
      '192.0.2.0/',
      '::/129',
      '::/8/8',
      'fe80::1%eth0',
      '*',
      ' ::1',
    ].map((address) => [
      { allowed_addresses: [HOME, address] },
      'allowed_addresses[1]: write an address or a range',
    ]),
    [{ allowed_addresses: [] }, 'allowed_addresses: name at least one'],
    [{ allowed_addresses: HOME }, 'allowed_addresses: must be a list'],
    [{ allowed_addresses: Array(101).fill(HOME) }, 'allowed_addresses: use at most 100'],
    [{ lanes: [] }, 'lanes: name at least one'],
    [{ lanes: ['cancels'] }, 'lanes[0]: use one of standard, order, cancel'],
    [{ lanes: ['cancel', 'cancel'] }, 'lanes: name each lane once'],
    [{ key_sha256: 'ab'.repeat(20) }, 'key_sha256: write'],
    [{ key_sha256: 'ab'.repeat(32), key: 'some-secret' }, 'key_sha256: it stands in place of key'],
  ])('refuses %j', async (body, message) => {
    const { status, json } = await gate.admin('POST /keys', body);
    expect([status, json.error]).toEqual([400, expect.stringContaining(message)]);
  });
});
