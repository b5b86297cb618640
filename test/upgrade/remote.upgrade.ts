// A service and its gateway are upgraded at different times. Signed keys, which came with 0.2.0, ask most of the two.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { Hono } from 'hono';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { SERVICE_TOKEN } from '../support/gateway.ts';
import { inTurn, startOrigin, statuses, until } from '../support/http.ts';
import { Deployment } from './deployment.ts';
import { FORGED } from './scenario/exchange.ts';
import { isProven, SIGNED_POLICY } from './scenario/signed-keys.ts';
import { releasesSince, TODAY } from './versions.ts';

const HOME = '192.0.2.1';
const AWAY = '198.51.100.1';

const pairsOf = (release) => [
  [`headgate/remote of ${release.name} on today's gateway`, release, TODAY],
  [`today's headgate/remote on the gateway of ${release.name}`, TODAY, release],
];

/** An app behind one version's middleware. It rejects `FORGED`, and numbers what it serves. */
function appOf({ folder }, url) {
  const { rateLimit } = createRequire(join(folder, 'package.json'))('headgate/remote');
  const address = (c) => c.req.header('x-test-address');
  let served = 0;
  return new Hono()
    .use(rateLimit({ url, token: SERVICE_TOKEN, policy: SIGNED_POLICY, address, timeoutMs: 30_000 }))
    .use(async (c, next) =>
      c.req.header('x-signature') === FORGED['x-signature'] ? c.body(null, 401) : next(),
    )
    .get('/v1/feed', () => new Response(new ReadableStream()))
    .all('*', (c) => c.json({ served: ++served, used: 1, account: c.get('rateLimit').caller?.account }));
}

describe.each(releasesSince('0.2.0').flatMap(pairsOf))('%s', (_, service, gateway) => {
  let gate: Deployment;
  let app: Hono;
  let key: { id: string; key: string; account: string };

  function send(line, { ip = HOME, headers, body } = {}) {
    const [method, path] = line.split(' ');
    return app.request(path, {
      method,
      body,
      headers: { 'x-api-key': key.key, 'x-test-address': ip, ...headers },
    });
  }
  const place = ({ ip, headers } = {}) =>
    send('POST /v1/orders', {
      ip,
      body: '{"size":1}',
      headers: { 'idempotency-key': 'order-1', ...headers },
    });
  const prove = async () => expect((await send('DELETE /v1/orders/1')).status).toBe(200);
  const usage = () => gate.admin(`GET /keys/${key.id}/usage`);

  beforeAll(async () => {
    gate = new Deployment(await startOrigin(), SIGNED_POLICY);
    await gate.start({ worker: gateway, objects: gateway });
    app = appOf(service, gate.url);
  });

  beforeEach(async () => {
    key = await gate.createKey();
  });

  afterAll(async () => {
    await gate.remove();
    gate.origin.close();
  });

  test('an accepted order proves its address, is charged once, and is replayed to that address alone', async () => {
    const first = await place();
    expect([first.status, first.headers.get('x-ratelimit-remaining')]).toEqual([200, '2']);
    expect(await isProven(gate, key)).toBe(true);
    const again = await place();
    expect([again.headers.get('idempotent-replayed'), await again.text()]).toEqual([
      'true',
      await first.text(),
    ]);
    expect(await (await place({ ip: AWAY })).json()).toMatchObject({ code: 'IDEMPOTENCY_OUTCOME_UNKNOWN' });
    expect(statuses(await inTurn(3, () => send('GET /v1/data')))).toEqual([200, 200, 429]);
  });

  test('a rejected order proves nothing, shows no figures, is refunded, and frees its id', async () => {
    const forged = await place({ headers: FORGED });
    expect([forged.status, forged.headers.get('x-ratelimit-remaining')]).toEqual([401, null]);
    expect(await isProven(gate, key)).toBe(false);
    expect(statuses(await inTurn(2, () => send('GET /v1/data')))).toEqual([200, 200]);
    expect((await place()).status).toBe(200);
  });

  test("a proven address's rejection is refunded, and its handler is told the caller", async () => {
    await prove();
    expect((await send('GET /v1/data', { headers: FORGED })).status).toBe(401);
    const responses = await inTurn(4, () => send('GET /v1/data'));
    expect(statuses(responses)).toEqual([200, 200, 200, 429]);
    expect(await responses[0].json()).toMatchObject({ account: key.account });
  });

  test("a forger's cancel-alls end in a block, and leave the owner's", async () => {
    await prove();
    const forged = await inTurn(11, () => send('DELETE /v1/orders', { ip: AWAY, headers: FORGED }));
    expect(statuses(forged)).toEqual([...Array(10).fill(401), 429]);
    expect(statuses(await inTurn(3, () => send('DELETE /v1/orders')))).toEqual([200, 200, 429]);
  });

  test("the request that proves an address is settled at its final cost, on the account's limit", async () => {
    expect(await (await send('GET /v1/settled')).json()).toMatchObject({ used: 1 });
    const { limits } = await until(usage, ({ limits }) => limits[0].remaining > 0);
    expect(limits[0].remaining).toBe(2);
  });

  test('a stream holds its slot until it ends', async () => {
    await prove();
    const stream = await send('GET /v1/feed');
    expect(await (await send('GET /v1/feed')).json()).toMatchObject({ code: 'CONNECTION_LIMIT_EXCEEDED' });
    await stream.body.cancel();
    const { connections } = await until(usage, ({ connections }) => connections.open === 0);
    expect(connections.open).toBe(0);
  });
});
