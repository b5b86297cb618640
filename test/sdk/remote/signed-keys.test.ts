import { Hono } from 'hono';
import { describe, expect, test } from 'vitest';
import { rateLimit } from '../../../src/sdk/remote/index.ts';
import { HOUR, limit, policyOf, SERVICE_TOKEN, useGateway } from '../../support/gateway.ts';
import { inTurn, statuses, until } from '../../support/http.ts';

const policyWith = (signed_keys) =>
  policyOf(
    [limit(5, 60)],
    {
      signed_keys,
      anonymous: { limits: [limit(5, 60)], max_connections: 5, messages: [limit(1, 60)] },
      routes: [
        { match: 'POST /orders', lane: 'order', idempotent: true },
        { match: 'POST /all', lane: 'priority', limits: [limit(2, 60)] },
        { match: 'POST /chat', proves: true, cost: { estimate: 3, final: 'response.body.used' } },
        { match: 'GET /events', stream: true },
        { match: 'GET /ticker', stream: true, public: true },
      ],
    },
    { max_connections: 1, messages: [limit(3, 60)] },
  );
const policy = policyWith(true);
const byBody = policyWith({ accepted: 'response.body.code == 0', rejected: 'response.body.code == 4' });
const gate = useGateway(policy);
const [HOME, NEW, FORGER] = ['192.0.2.1', '192.0.2.2', '198.51.100.1'];

const call = async (path, body) => (await gate.admin(`POST ${path}`, body, SERVICE_TOKEN)).json;
const about = (key, line, ip) => ({ key: key.key, method: line.split(' ')[0], path: line.split(' ')[1], ip });
const check = (key, line, ip = HOME, rest = {}) => call('/check', { ...about(key, line, ip), ...rest });
const report = ({ ticket }, status, body) => call('/tickets/verdict', { ticket, response: { status, body } });
const isProven = async (key, ip) => (await gate.send(key, 'GET /v1/keys/usage', { ip })).status === 200;
/** What is left of the tier, once this has spent one. */
const probe = async (key) => (await check(key, 'GET /data')).headers['x-ratelimit-remaining'];
async function provenKey() {
  const key = await gate.createKey();
  await report(await check(key, 'POST /orders'), 200);
  return key;
}

describe('a check', () => {
  test('shows limits only once accepted, and an acceptance reported thrice charges once', async () => {
    const key = await gate.createKey();
    const checked = await check(key, 'POST /orders');
    expect(checked).toMatchObject({ allowed: true, unproven: true, report: { on: 'any' } });
    expect(Object.keys(checked.headers)).toEqual(['x-request-id']);
    const answers = [
      ...(await Promise.all([report(checked, 200), report(checked, 200)])),
      await report(checked, 200),
    ];
    expect(answers.filter(({ proven }) => proven)).toMatchObject([
      { headers: { 'x-ratelimit-remaining': '4' } },
    ]);
    expect(await probe(key)).toBe('3');
    expect((await check(key, 'POST /orders')).report).toEqual({ on: 'rejection' });
  });

  test('a rejection is refunded once, and leaves no cost to settle', async () => {
    const key = await provenKey();
    const checked = await check(key, 'POST /chat');
    await inTurn(2, () => report(checked, 401));
    expect(await call('/tickets/settle', { ticket: checked.ticket, cost: 0 })).toEqual({ settled: false });
    expect(await probe(key)).toBe('3');
  });

  test('a verdict that is late, lacks the body, or is not given proves nothing', async () => {
    const key = await gate.keyUnder(byBody);
    const checked = await check(key, 'POST /orders');
    expect(await report(checked, 200)).toEqual({ verdict: 'unknown', needs: ['response.body'] });
    expect(await call('/tickets/verdict', { ticket: checked.ticket })).toMatchObject({ field: 'verdict' });
    await gate.advance(HOUR + 1);
    await report(checked, 200, { code: 0 });
    expect(await isProven(key, HOME)).toBe(false);
    await report(await check(key, 'POST /orders'), 200, { code: 0 });
    expect(await isProven(key, HOME)).toBe(true);
  });

  test("an asker that never reports sends an order once, and a forger's answer is not replayed to the owner", async () => {
    const key = await provenKey();
    const order = (fingerprint) => ({ order: { id: 'a', fingerprint } });
    const { claim } = await check(key, 'POST /orders', FORGER, order('x'));
    const outcome = { state: 'answered', response: { status: 200, headers: [], body: '' } };
    expect(await call('/orders/settle', { claim, outcome })).toEqual({});
    const retries = await inTurn(2, (turn) => check(key, 'POST /orders', [FORGER, HOME][turn], order('x')));
    expect(statuses(retries)).toEqual([409, 409]);
    expect((await check(key, 'POST /orders', HOME, order('y'))).allowed).toBe(true);
  });

  test("an unproven stream has none of the owner's slots or messages, with or without its slot in a draw", async () => {
    const key = await provenKey();
    const stream = (step, ip, rest) =>
      call(`/streams/${step}`, { ...about(key, 'GET /events', ip), ...rest });
    const { slot } = await stream('open', FORGER);
    expect((await stream('renew', FORGER, { slot })).renewed).toBe(true);
    expect((await stream('draw', FORGER, { slot, waiting: 2 })).admitted).toBe(2);
    expect((await stream('draw', FORGER, { waiting: 2 })).admitted).toBe(1);
    expect((await stream('open', NEW)).status).toBe(429);
    expect((await stream('open', HOME)).allowed).toBe(true);
    expect((await stream('draw', HOME, { waiting: 3 })).admitted).toBe(3);
    await call('/streams/release', { slot });
    expect((await stream('open', FORGER)).allowed).toBe(true);
  });

  test('an unproven stream on a public route stays anonymous', async () => {
    const key = await provenKey();
    const ticker = about(key, 'GET /ticker', FORGER);
    const { slot } = await call('/streams/open', ticker);
    expect((await call('/streams/renew', { ...ticker, slot })).renewed).toBe(true);
    expect((await call('/streams/draw', { ...ticker, slot, waiting: 3 })).admitted).toBe(1);
    expect((await call('/streams/open', about(key, 'GET /events', HOME))).allowed).toBe(true);
  });
});

describe('the middleware', () => {
  function serve(key, { local = policy, reject = (c) => c.json({}, 401) } = {}) {
    const rig = { calls: [], filled: 0, isDown: false };
    const viaRig = (url, init) => {
      rig.calls.push(new URL(url).pathname);
      return rig.isDown ? Promise.reject(new TypeError('fetch failed')) : fetch(url, init);
    };
    const address = (c) => c.req.header('ip');
    const app = new Hono()
      .use(rateLimit({ url: gate.url, token: SERVICE_TOKEN, policy: local, address, fetch: viaRig }))
      .all('*', (c) =>
        c.req.header('signature') ? c.json({ code: 0, used: 1, fill: ++rig.filled }) : reject(c),
      );
    const send = (path, headers, body) =>
      app.request(path, {
        method: 'POST',
        headers: { 'x-api-key': key.key, ...headers },
        body: JSON.stringify(body),
      });
    rig.signed = (path, ip = HOME, body = {}, headers = {}) =>
      send(path, { ip, signature: 'good', ...headers }, body);
    rig.forged = (path, body = {}) => send(path, { ip: FORGER }, body);
    return rig;
  }
  const left = ({ headers }) => headers.get('x-ratelimit-remaining');

  test("a forger learns nothing, is blocked after ten rejections, and spends none of the owner's exits", async () => {
    const key = await gate.createKey();
    const { signed, forged, calls } = serve(key);
    expect(left(await signed('/orders'))).toBe('4');
    expect(await isProven(key, HOME)).toBe(true);
    const forgeries = await inTurn(11, () => forged('/all'));
    expect(statuses(forgeries)).toEqual([...Array(10).fill(401), 429]);
    expect(forgeries.flatMap(({ headers }) => [...headers.keys()]).join()).not.toContain('ratelimit');
    calls.length = 0;
    expect(statuses(await inTurn(3, () => signed('/all')))).toEqual([200, 200, 429]);
    expect(calls).toEqual(Array(3).fill('/_gate/check'));
  });

  test("judges by the gateway's expressions, whatever its own policy says", async () => {
    const key = await gate.keyUnder(byBody);
    const { signed, forged } = serve(key, { reject: (c) => c.json({ code: 4 }) });
    expect(await (await forged('/orders', { client_order_id: 'a' })).json()).toEqual({ code: 4 });
    expect(await isProven(key, FORGER)).toBe(false);
    expect(left(await signed('/orders', HOME, { client_order_id: 'a' }))).toBe('4');
  });

  test('an accepted order becomes the owner’s, and is replayed to proven addresses alone', async () => {
    const { signed } = serve(await gate.createKey());
    const sent = await inTurn(3, (turn) =>
      signed('/orders', turn < 2 ? HOME : NEW, { client_order_id: 'a' }),
    );
    expect(statuses(sent)).toEqual([200, 200, 409]);
    expect([sent[1].headers.get('idempotent-replayed'), (await sent[1].json()).fill]).toEqual(['true', 1]);
  });

  test('a proving request’s final cost is settled in the account', async () => {
    const key = await gate.createKey();
    await (await serve(key).signed('/chat')).text();
    const remaining = async () =>
      (await gate.send(key, 'GET /v1/keys/usage')).headers['x-ratelimit-remaining'];
    expect(await until(remaining, (count) => count === '4', 2000)).toBe('4');
  });

  test('an upgrade proves nothing', async () => {
    const key = await gate.createKey();
    await serve(key).signed('/all', HOME, {}, { upgrade: 'websocket' });
    expect(await isProven(key, HOME)).toBe(false);
  });

  test("in an outage, a forger's exits are counted apart from the owner's", async () => {
    const rig = serve(await gate.createKey());
    await rig.signed('/orders');
    rig.isDown = true;
    const forgeries = await inTurn(3, () => rig.forged('/all'));
    expect(statuses(forgeries)).toEqual([401, 401, 429]);
    expect(forgeries[2].headers.get('retry-after')).toBe('1');
    const own = await inTurn(3, () => rig.signed('/all'));
    expect(statuses(own)).toEqual([200, 200, 429]);
    expect(own[2].headers.get('retry-after')).not.toBe('1');
  });
});

test("a token beside a key is shown to the gateway only if it is from the policy's issuer", async () => {
  const jwt = { issuer: 'https://ours.test', audience: 'api', jwks_url: 'https://ours.test/keys' };
  const sent = [];
  const fetch = async (_, { body }) => {
    sent.push(JSON.parse(body).headers?.authorization);
    return Response.json({ allowed: true, status: 200, headers: {} });
  };
  const app = new Hono().use(
    rateLimit({ url: gate.url, token: SERVICE_TOKEN, policy: { ...policy, jwt }, fetch }),
  );
  const bearerFrom = (iss) =>
    `Bearer eyJ9.${Buffer.from(JSON.stringify({ iss })).toString('base64url')}.c2ln`;
  for (const iss of ['https://theirs.test', jwt.issuer])
    await app.request('/data', { headers: { 'x-api-key': 'a-key', authorization: bearerFrom(iss) } });
  expect(sent).toEqual([undefined, bearerFrom(jwt.issuer)]);
});
