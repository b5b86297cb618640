// The ways of naming a caller, together with the features that have to carry the name along.
import { describe, expect, test } from 'vitest';
import { useSockets } from '../streams/sockets.ts';
import { IN_NODE, limit, policyOf, useGateway } from '../support/gateway.ts';
import { inTurn, statuses, until } from '../support/http.ts';
import { useIssuer } from '../support/issuer.ts';

const gate = useGateway();
const issuer = useIssuer(gate);
const connect = useSockets(gate);

const [HOME, FORGER] = ['192.0.2.1', '198.51.100.1'];
const policyWith = (rest) =>
  policyOf([limit(100, 60)], {
    key_from: ['query.apiKey', 'params.key', 'basic.user', 'body.key'],
    jwt: issuer.rules(),
    routes: [
      { match: 'POST /orders/:key', lane: 'order', idempotent: true },
      { match: 'POST /all/:key', lane: 'priority', limits: [limit(2, 60)] },
    ].flatMap((route) => [route, { ...route, match: route.match.replace('/:key', '') }]),
    ...rest,
  });
const PLACES = {
  'the query': (key, path, body) => [`POST ${path}?apiKey=${key}`, { body }],
  'the path': (key, path, body) => [`POST ${path}/${key}`, { body }],
  'a Basic user': (key, path, body) => [
    `POST ${path}`,
    { body, headers: { authorization: `Basic ${btoa(`${key}:`)}` } },
  ],
  'the body': (key, path, body) => [`POST ${path}`, { body: { ...body, key } }],
};
const asBearer = (token, path, body) => [
  `POST ${path}`,
  { body, headers: { authorization: `Bearer ${token}` } },
];
const send = ([line, options], ip = HOME, headers = {}) =>
  gate.send(undefined, line, { ...options, ip, headers: { ...options.headers, ...headers } });
const SIGNED = { signature: 'good' };

function checkSignatures() {
  gate.origin.handler = (request, response) =>
    request.resume().on('end', () => response.writeHead(request.headers.signature ? 200 : 401).end('{}'));
}

describe.each(Object.entries(PLACES))('a key in %s', (_, place) => {
  test("under signed keys, lets no forger spend the owner's exits or read their order", async () => {
    const { key } = await gate.keyUnder(policyWith({ signed_keys: true }));
    checkSignatures();
    const order = place(key, '/orders', { client_order_id: 'a' });
    const cancelAll = place(key, '/all', {});
    expect((await send(order, HOME, SIGNED)).headers['x-ratelimit-remaining']).toBe('99');
    expect((await send(order, FORGER)).code).toBe('IDEMPOTENCY_OUTCOME_UNKNOWN');
    expect((await send(order, HOME, SIGNED)).headers['idempotent-replayed']).toBe('true');
    expect(statuses(await inTurn(3, () => send(cancelAll, FORGER)))).toEqual([401, 401, 401]);
    expect(statuses(await inTurn(3, () => send(cancelAll, HOME, SIGNED)))).toEqual([200, 200, 429]);
  });

  test('is held to its permissions', async () => {
    const { key } = await gate.keyUnder(policyWith(), { allowed_addresses: [HOME], lanes: ['priority'] });
    expect((await send(place(key, '/all', {}), FORGER)).code).toBe('ADDRESS_NOT_ALLOWED');
    expect((await send(place(key, '/orders', {}))).code).toBe('LANE_NOT_ALLOWED');
    expect((await send(place(key, '/all', {}))).status).toBe(200);
  });
});

test('the OpenAPI document says where the key is', async () => {
  await gate.usePolicy(policyWith());
  const { components } = (await gate.admin('GET /openapi.json')).json;
  expect(components.securitySchemes.key.description).toContain('query.apiKey');
});

test('under signed keys, a token needs no proof', async () => {
  await gate.usePolicy(policyWith({ signed_keys: true }));
  const headers = { authorization: `Bearer ${await issuer.sign()}` };
  expect((await gate.send(undefined, 'GET /v1/keys/usage', { headers })).json.account).toBe('jwt:ada');
});

test.skipIf(IN_NODE).each([false, true])(
  'no key or token is logged, counted or stored (signed: %s)',
  async (signed_keys) => {
    const { id: keyId, key, account } = await gate.keyUnder(policyWith({ signed_keys }));
    const token = await issuer.sign();
    const unknown = 'an-unknown-key';
    await gate.useAnalytics(true);
    const requests = (id) => [
      ...Object.values(PLACES).flatMap((place, index) =>
        [key, unknown].flatMap((secret) => [
          place(secret, '/orders', { client_order_id: `${id}-${index}` }),
          place(secret, '/all', {}),
        ]),
      ),
      PLACES['the query'](key, `/unlisted/${key}`, {}),
      PLACES['the query'](key, '/orders', { key: unknown }),
      ...[token, `${token}x`].map((given) => asBearer(given, '/orders', { client_order_id: id })),
    ];
    await connect(undefined, { path: `/v1/ws?apiKey=${key}` });
    checkSignatures();
    for (const request of requests('forged')) await send(request, FORGER);
    for (const request of requests('placed')) await send(request, HOME, SIGNED);
    gate.origin.handler = (request) => request.socket.destroy();
    for (const request of requests('lost')) await send(request, HOME, SIGNED);
    await gate.advance(60_000);
    const usage = await until(
      () => gate.hurryUsage().then(() => gate.admin(`GET /keys/${keyId}/usage`)),
      ({ json }) => json.calls.length > 0,
    );
    expect(usage.json.calls).not.toEqual([]);

    const kept = [usage.text, JSON.stringify(await gate.logs()), gate.everythingStored()].join();
    for (const expected of [account, 'origin_failed', 'placed-3', 'jwt:ada'])
      expect(kept.includes(expected), expected).toBe(true);
    for (const secret of [key, btoa(`${key}:`), unknown, ...token.split('.').slice(1)])
      expect(kept.includes(secret), secret).toBe(false);
  },
);
