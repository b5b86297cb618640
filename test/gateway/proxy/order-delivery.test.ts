// What reaches the origin of an order that has been admitted: all of it once, or nothing that it could act on.
import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { IN_NODE, limit, policyOf, useGateway } from '../../support/gateway.ts';
import { open, times, until } from '../../support/http.ts';

const ORDERS = { match: ['GET /buy', 'POST /orders', 'PUT /orders', 'DELETE /replace'], lane: 'order' };
const withOrders = (route = {}, rest = {}) =>
  policyOf([limit(100, 60)], { routes: [{ ...ORDERS, ...route }], ...rest });
const gate = useGateway(withOrders());

const remaining = async (key) => Number((await gate.send(key)).headers['x-ratelimit-remaining']);

describe.skipIf(IN_NODE)('an order that is still being uploaded', () => {
  const BODY = '{"size":100}';

  /** Sends all but the end of an order, and gives the means to send that. */
  async function beginUpload(key, headers) {
    const own = { 'x-api-key': key.key, 'cf-connecting-ip': '192.0.2.1' };
    await gate.counts();
    const request = open(gate.url, 'POST /orders', { agent: false, headers: { ...own, ...headers } });
    const response = once(request, 'response');
    request.write(BODY.slice(0, 8));
    await until(gate.counts, ({ calls }) => calls > 0);
    if (headers['content-length']) await until(() => gate.origin.seen.length, Boolean);
    return async () => {
      request.end(BODY.slice(8));
      return (await response)[0].resume();
    };
  }

  const framings = [[{ 'content-length': BODY.length }], [{ 'transfer-encoding': 'chunked' }]];

  test.each(framings)('is stopped by the kill switch, and costs nothing: %j', async (framing) => {
    const key = await gate.createKey();
    const finish = await beginUpload(key, framing);
    await gate.admin('PUT /kill-switch', { active: true });
    await gate.advance(10_000);
    const response = await finish();
    expect([response.statusCode, response.headers['x-headgate-code']]).toEqual([503, 'KILL_SWITCH_ACTIVE']);
    await until(() => gate.origin.seen.every((order) => 'body' in order), Boolean);
    expect(gate.origin.seen.map(({ body }) => body)).toEqual(framing['content-length'] ? [undefined] : []);
    expect(await remaining(key)).toBe(99);
  });

  test.each(framings)('arrives whole while the switch is off: %j', async (framing) => {
    const key = await gate.createKey();
    const finish = await beginUpload(key, framing);
    await gate.advance(10_000);
    expect((await finish()).statusCode).toBe(200);
    const [{ body, headers }] = gate.origin.seen;
    expect([`${body}`, headers['content-length']]).toEqual([BODY, `${BODY.length}`]);
    expect(await remaining(key)).toBe(98);
  });

  test('gives back its shared charges and its place when it is stopped', async () => {
    const limits = [
      limit(1, 60, { per: 'gateway' }),
      limit(1, 60, { per: 'address', name: 'address' }),
      { in_flight: 1 },
    ];
    const key = await gate.keyUnder(withOrders({ limits }));
    const finish = await beginUpload(key, framings[0][0]);
    await gate.admin('PUT /kill-switch', { active: true });
    await gate.advance(10_000);
    expect((await finish()).statusCode).toBe(503);
    await gate.admin('PUT /kill-switch', { active: false });
    await gate.advance(10_000);
    expect((await gate.send(key, 'POST /orders', { body: BODY, isolate: 'other' })).status).toBe(200);
  });

  test('of unknown length never reaches the origin cut short, and costs nothing', async () => {
    const key = await gate.keyUnder(withOrders({}, { origin_timeout_seconds: 1 }));
    const headers = { 'x-api-key': key.key, 'transfer-encoding': 'chunked' };
    const request = open(gate.url, 'POST /orders', { agent: false, headers }).on('error', () => {});
    request.write('size=1');
    const [response] = await once(request, 'response');
    request.destroy();
    expect([response.headers['x-headgate-code'], gate.origin.seen]).toEqual(['INVALID_BODY', []]);
    expect(await remaining(key)).toBe(99);
  });

  test('keeps its body though it is a GET', async () => {
    const headers = { 'content-length': BODY.length };
    await gate.send(await gate.createKey(), 'GET /buy', { body: BODY, headers });
    expect(`${gate.origin.seen[0].body}`).toBe(BODY);
  });

  test.each(framings)('arrives whole though it is over 1 MiB: %j', async (framing) => {
    const body = Buffer.alloc(3_000_000, 'order');
    const headers = framing['content-length'] ? {} : framing;
    expect((await gate.send(await gate.createKey(), 'POST /orders', { body, headers })).status).toBe(200);
    expect(gate.origin.seen[0].body.equals(body)).toBe(true);
  });
});

test.skipIf(IN_NODE).each(['PUT /orders', 'DELETE /replace', 'POST /orders'])(
  'a bodiless %s whose connection the origin drops is sent once',
  async (line) => {
    const key = await gate.createKey();
    // These leave idle connections, on each of which the runtime would try again.
    const waiting = [];
    gate.origin.handler = (_, response) => {
      if (waiting.push(response) === 5) for (const one of waiting) one.end();
    };
    await times(5, () => gate.send(key));
    gate.origin.seen.length = 0;
    gate.origin.handler = (request) => request.resume().on('end', () => request.socket.destroy());
    expect((await gate.send(key, line)).status).toBe(502);
    expect(gate.origin.seen).toHaveLength(1);
  },
);

test.skipIf(IN_NODE).each([
  [{}, 'text/plain'],
  [{ 'content-type': 'application/json' }, 'application/json'],
])('the empty body that an order is given has a type, which some servers need: %j', async (headers, type) => {
  await gate.send(await gate.createKey(), 'DELETE /replace', { headers });
  expect(gate.origin.seen[0].headers['content-type']).toBe(type);
});

describe('not_placed', () => {
  const ORDER = { headers: { 'idempotency-key': 'a' }, body: { size: 1 } };
  const onAnyError = (rest) => withOrders({ idempotent: { not_placed: 'response.status >= 500' } }, rest);

  test('gives the id back, under ids that are found as usual', async () => {
    const key = await gate.keyUnder(onAnyError());
    const order = () => gate.send(key, 'POST /orders', { body: { client_order_id: 'a' } });
    gate.origin.handler = (_, response) => response.writeHead(503).end();
    expect((await order()).status).toBe(503);
    gate.origin.handler = undefined;
    const answers = [await order(), await order()];
    expect(answers.map(({ status, headers }) => [status, headers['idempotent-replayed']])).toEqual([
      [200, undefined],
      [200, 'true'],
    ]);
  });

  test.each([
    ['our own 502', (request) => request.resume().on('end', () => request.socket.destroy()), 502],
    ['a timeout', () => {}, 504],
  ])('does not read %s', async (_, handler, status) => {
    const key = await gate.keyUnder(onAnyError({ origin_timeout_seconds: 1 }));
    gate.origin.handler = handler;
    expect((await gate.send(key, 'POST /orders', ORDER)).status).toBe(status);
    expect((await gate.send(key, 'POST /orders', ORDER)).code).toBe('IDEMPOTENCY_OUTCOME_UNKNOWN');
    expect(gate.origin.seen).toHaveLength(1);
  });

  test("does not read an error page of Cloudflare's", async () => {
    const key = await gate.keyUnder(onAnyError());
    gate.origin.handler = (_, response) => response.writeHead(524, { 'cf-error-type': '524' }).end();
    await gate.send(key, 'POST /orders', ORDER);
    await gate.send(key, 'POST /orders', ORDER);
    expect(gate.origin.seen).toHaveLength(1);
  });
});
