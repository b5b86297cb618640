import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { limit, useGateway } from '../../support/gateway.ts';
import { inTurn, statuses, until } from '../../support/http.ts';
import { useIssuer } from '../../support/issuer.ts';
import { expectReceived, expectSlots, numbered, passRenewals, ticked, useSockets } from '../sockets.ts';
import { exchange, onOp, op, outcomes, repeated, tradingPolicy } from './trading.ts';

const gate = useGateway(tradingPolicy());
const connect = useSockets(gate);
const issuer = useIssuer(gate);
const [OK, OVER] = ['forwarded', 'RATE_LIMIT_EXCEEDED'];
const [ORDER, CANCEL] = [op('order'), op('cancel')];
const list = (...messages) => `[${messages.join()}]`;

async function open(policy, fields, options) {
  const key = await gate.keyUnder(tradingPolicy(policy), fields);
  return { key, socket: await connect(key, options) };
}

async function messagesInUsage(key, count) {
  const calls = async () =>
    (await gate.admin(`GET /keys/${key.id}/usage`)).json.calls.filter(({ method }) => method === 'MESSAGE');
  const found = await until(
    () => gate.hurryUsage().then(calls),
    ({ length }) => length >= count,
  );
  return found.map(({ route, outcome }) => `${route} ${outcome}`).sort();
}

describe('a routed message is a request', () => {
  test('it shares the tier and the reserve with HTTP', async () => {
    const { key, socket } = await open();
    expect(statuses(await inTurn(2, () => gate.send(key, 'POST /v1/orders')))).toEqual([200, 200]);
    expect(await outcomes(socket, ...repeated(4, ORDER))).toEqual([OK, OK, OK, OVER]);
    expect((await gate.send(key, 'POST /v1/orders')).status).toBe(429);
    expect((await gate.send(key, 'DELETE /v1/orders')).status).toBe(200);
    expect(await outcomes(socket, CANCEL, CANCEL, CANCEL)).toEqual([OK, OK, OVER]);
    await gate.advance(61_000);
    expect(await outcomes(socket, ORDER)).toEqual([OK]);
  });

  test('one route can be for both, with one counter', async () => {
    const both = { match: ['POST /v1/quotes', 'MESSAGE /v1/ws'], limits: [limit(2, 60)] };
    const { key, socket } = await open({ routes: [both] });
    expect((await gate.send(key, 'POST /v1/quotes')).status).toBe(200);
    expect(await outcomes(socket, 'a', 'b')).toEqual([OK, OVER]);
  });

  test('it spends budgets, at a cost and by a value that it gives', async () => {
    const budgets = { markets: [limit(3, 60, { by: 'body.market' })] };
    const routes = [onOp('quote', { tier_limits: false, spends: { markets: 'body.size' } })];
    const { socket } = await open({ budgets, routes });
    const quote = (market, size) => op('quote', 1, { market, size });
    expect(
      await outcomes(socket, quote('a', 2), quote('a', 2), quote('b', 3), quote('c', 4), quote('c')),
    ).toEqual([OK, OVER, OK, 'COST_TOO_HIGH', 'INVALID_BODY']);
  });

  test("a batch is counted, and held to the tier's max_batch", async () => {
    const { socket } = await open({
      routes: [onOp('many', { batch: true, cost: 'items' })],
      tier: { max_batch: 3 },
    });
    const many = (count) => op('many', 1, { args: repeated(count, {}) });
    expect(await outcomes(socket, many(4), op('many'), many(3), many(3), many(2))).toEqual([
      'BATCH_TOO_LARGE',
      'INVALID_BODY',
      OK,
      OVER,
      OK,
    ]);
  });

  test('the kill switch stops orders, and not cancels', async () => {
    const { socket } = await open();
    await gate.admin('PUT /kill-switch', { active: true });
    await gate.advance(2000);
    expect(await outcomes(socket, ORDER, list(CANCEL, ORDER), `[1,${ORDER}]`, CANCEL)).toEqual([
      ...repeated(3, 'KILL_SWITCH_ACTIVE'),
      OK,
    ]);
  });

  test('a ban stops neither cancels nor messages without a route', async () => {
    const penalty = { refusals: 2, window_seconds: 60, ban_seconds: 600 };
    const { key, socket } = await open({ penalty, tier: { messages: [limit(100, 1)] } });
    await outcomes(socket, ...repeated(7, ORDER));
    await gate.advance(61_000);
    expect(await outcomes(socket, ORDER, CANCEL, 'ping')).toEqual(['TEMPORARILY_RESTRICTED', OK, OK]);
    expect((await gate.send(key, 'POST /v1/orders')).json.code).toBe('TEMPORARILY_RESTRICTED');
  });

  test('a banned trader can open a socket again to cancel, but not one without an exit', async () => {
    const penalty = { refusals: 2, window_seconds: 60, ban_seconds: 600 };
    const routes = [{ match: 'MESSAGE /v1/quotes', lane: 'order' }];
    const { key, socket } = await open({ penalty, routes, tier: { opens: [limit(2, 60)] } });
    await outcomes(socket, ...repeated(7, ORDER));
    await gate.advance(61_000);
    for (const path of ['/v1/feed', '/v1/quotes'])
      expect((await connect(key, { path })).code).toBe('TEMPORARILY_RESTRICTED');
    expect(await outcomes(await connect(key), ORDER, CANCEL)).toEqual(['TEMPORARILY_RESTRICTED', OK]);
    await connect(key);
    expect((await connect(key)).code).toBe(OVER);
  });

  test("a key's lanes hold", async () => {
    const { socket } = await open({ tier: { messages: [limit(100, 1)] } }, { lanes: ['cancel'] });
    expect(await outcomes(socket, ORDER, list(CANCEL, ORDER), CANCEL, 'ping')).toEqual([
      ...repeated(2, 'LANE_NOT_ALLOWED'),
      OK,
      OK,
    ]);
  });

  test('while the limiter is down, cancels pass within their limits and orders are answered', async () => {
    const { socket } = await open();
    await gate.fail({ limiter: true });
    expect(await outcomes(socket, ORDER, ...repeated(9, CANCEL))).toEqual([
      'LIMITER_UNAVAILABLE',
      ...repeated(8, OK),
      OVER,
    ]);
  });

  test('a revoked key is refused at once, and its socket closed', async () => {
    const { key, socket } = await open();
    await gate.admin(`DELETE /keys/${key.id}`);
    expect(await outcomes(socket, CANCEL)).toEqual(['API_KEY_INVALID']);
    await gate.advance(18_000);
    expect(await socket.client.ended).toEqual([1008, 'API_KEY_INVALID']);
  });

  test('it takes no place in flight, since nothing would free it', async () => {
    const { socket } = await open({ tier: { limits: [{ in_flight: 1 }] } });
    expect(await outcomes(socket, ORDER, ORDER)).toEqual([OK, OK]);
  });

  test('it is counted in usage', async () => {
    const { key, socket } = await open();
    await outcomes(socket, ...repeated(6, ORDER), '{', 'no route');
    expect(await messagesInUsage(key, 8)).toEqual([
      '(message) admitted',
      '(message) invalid',
      ...repeated(5, 'ws-order admitted'),
      'ws-order refused',
    ]);
  });

  test("expressions read the upgrade's variables and the caller's", async () => {
    const when =
      "method == 'GET' && params.feed == 'x' && query.v == '2' && headers['x-test-isolate'] == 'main' && tier == 'base' && text == 'hi'";
    const routes = [{ match: 'MESSAGE /feeds/:feed', name: 'all', when, limits: [limit(1, 60)] }];
    const { socket } = await open({ routes }, {}, { path: '/feeds/x?v=2' });
    expect(await outcomes(socket, 'hi', 'hi', 'ho')).toEqual([OK, OVER, OK]);
  });

  test('another spelling of the path does not escape the routes', async () => {
    for (const path of ['/V1/WS', '/v1//ws/', '/v1/ws;x', '/v1/%77s']) {
      const { socket } = await open({}, {}, { path });
      expect((await outcomes(socket, ...repeated(6, ORDER))).at(-1), path).toBe(OVER);
    }
  });

  test('a socket outlives the token that opened it', async () => {
    await gate.usePolicy(tradingPolicy({ jwt: issuer.rules() }));
    const socket = await connect(undefined, { token: await issuer.sign({ exp: gate.now / 1000 + 5 }) });
    await passRenewals(gate);
    expect(await outcomes(socket, CANCEL)).toEqual([OK]);
  });

  test("under signed keys, a forger's socket takes nothing from the owner", async () => {
    const { key, socket: forger } = await open({ signed_keys: true }, {}, { ip: '203.0.113.9' });
    expect((await gate.send(key, 'POST /v1/orders')).status).toBe(200);
    await outcomes(forger, ...repeated(6, ORDER), ...repeated(9, CANCEL));
    const owner = await connect(key, { ip: '192.0.2.1' });
    expect(await outcomes(owner, ...repeated(5, ORDER), CANCEL)).toEqual([OK, OK, OK, OK, OVER, OK]);
  });

  test("under signed keys, what no limiter is asked about is in usage only if it is the owner's", async () => {
    const routes = [onOp('free', { lane: 'exempt' })];
    const { key, socket: forger } = await open({ signed_keys: true, routes }, {}, { ip: '203.0.113.9' });
    await gate.send(key, 'POST /v1/orders');
    const owner = await connect(key, { ip: '192.0.2.1' });
    for (const socket of [forger, owner]) await outcomes(socket, 'no route', '{', op('free'));
    expect(await messagesInUsage(key, 3)).toEqual([
      '(message) admitted',
      '(message) invalid',
      'ws-free admitted',
    ]);
  });
});

describe('nothing waits for quota', () => {
  test('a cancel right behind a flood gets through, after the orders that were admitted', async () => {
    const { socket } = await open();
    await gate.moveLimiter(40);
    const orders = numbered(3000).map((id) => op('order', id));
    const { forwarded, replies } = await exchange(socket, ...orders, CANCEL);
    expect(forwarded).toHaveLength(6);
    expect(forwarded).toEqual([...orders.filter((order) => forwarded.includes(order)), CANCEL]);
    expect(new Set([...replies, ...forwarded.map((text) => JSON.parse(text))].map(({ id }) => id)).size).toBe(
      3001,
    );
  });

  test('a message that needs no limiter does not overtake one that does', async () => {
    const { socket } = await open({ routes: [onOp('free', { lane: 'exempt' })] });
    await gate.moveLimiter(100);
    const messages = [ORDER, 'ping', op('free'), CANCEL];
    expect((await exchange(socket, ...messages)).forwarded).toEqual(messages);
  });

  test('what a client sends just before it closes is delivered', async () => {
    const { key, socket } = await open();
    await gate.moveLimiter(100);
    socket.client.send(CANCEL);
    socket.client.close(4000, 'bye');
    expect(await socket.origin.ended).toEqual([4000, 'bye']);
    expect(socket.origin.received).toEqual([CANCEL]);
    await expectSlots(gate, key, 0);
  });

  test('with too many undecided, orders are answered unasked and a cancel still has room', async () => {
    const { socket } = await open();
    await gate.moveLimiter(1500);
    const padded = op('order', 1, { pad: 'x'.repeat(1_000_000) });
    const { forwarded, replies } = await exchange(socket, ...repeated(7, padded), CANCEL);
    expect(forwarded.at(-1)).toBe(CANCEL);
    expect(replies[0]).toMatchObject({
      code: 'LIMITER_UNAVAILABLE',
      error: expect.stringContaining('Too many messages'),
    });
  });

  test('small messages that are large once parsed count as large, and leave a cancel its room', async () => {
    const { socket } = await open();
    await gate.moveLimiter(1500);
    const dense = op('order', 1, { pad: repeated(50_000, {}) });
    const { forwarded, codes } = await exchange(socket, dense, dense, CANCEL);
    expect(codes).toEqual(['LIMITER_UNAVAILABLE']);
    expect(forwarded.at(-1)).toBe(CANCEL);
  });

  test("one without a route spends the tier's messages, and is refused in place of waiting", async () => {
    const { socket } = await open({ tier: { messages: [limit(2, 60)] } });
    expect(await outcomes(socket, 'a', op('subscribe'), 'c', ORDER)).toEqual([OK, OK, OVER, OK]);
  });

  test('nor can it spend what is set aside for a socket without routes', async () => {
    const { key, socket } = await open({ tier: { messages: [limit(100, 60)] } });
    const opaque = await connect(key, { path: '/v1/feed' });
    for (const text of numbered(30)) await exchange(opaque, text);
    const { forwarded } = await exchange(socket, ...numbered(100));
    opaque.origin.received.length = 0;
    for (const text of numbered(20)) opaque.client.send(text);
    await ticked();
    expect(opaque.origin.received.length).toBeGreaterThan(0);
    expect(30 + forwarded.length + opaque.origin.received.length).toBeLessThanOrEqual(100);
  });
});

test('a limit per connection has a counter for each socket', async () => {
  const ping = {
    match: 'MESSAGE /v1/ws',
    name: 'ping',
    when: "text == 'ping'",
    lane: 'priority',
    limits: [limit(1, 1, { jitter_ms: 250, per: 'connection' })],
  };
  const budgets = { socket: [limit(2, 60, { per: 'connection' })] };
  const routes = [
    ping,
    ...['a', 'b'].map((name) => onOp(name, { tier_limits: false, spends: { socket: 1 } })),
  ];
  const { key, socket } = await open({ routes, budgets });
  for (const each of [socket, await connect(key)])
    expect(await outcomes(each, 'ping', 'ping', op('a'), op('b'), op('a'))).toEqual([OK, OVER, OK, OK, OVER]);
  await gate.advance(800);
  expect(await outcomes(socket, 'ping')).toEqual([OK]);
  expect((await gate.send(key, 'GET /v1/keys/usage')).json.limits).toContainEqual(
    expect.objectContaining({ route: 'ping', on_messages: true, per: 'connection', remaining: null }),
  );
});

describe('a list of calls', () => {
  test('is charged for each, whole or not at all, and each call gets a reply', async () => {
    const { socket } = await open();
    const orders = (count) => list(...numbered(count).map((id) => op('order', id)));
    expect(await outcomes(socket, orders(6), orders(3))).toEqual(['COST_TOO_HIGH', OK]);
    const [replies] = (await exchange(socket, orders(3))).replies;
    expect(replies.map(({ id, code }) => [id, code])).toEqual(numbered(3).map((id) => [id, OVER]));
    expect(await outcomes(socket, orders(2), ORDER)).toEqual([OK, OVER]);
  });

  test('has the reserve only if all are cancels', async () => {
    const { socket } = await open({ routes: [onOp('read')] });
    expect(await outcomes(socket, list(CANCEL, CANCEL, CANCEL, op('read')), ORDER, ORDER)).toEqual([
      OK,
      OK,
      OVER,
    ]);
    expect(
      await outcomes(
        socket,
        list(CANCEL, op('read')),
        list(CANCEL, op('other')),
        list(CANCEL, CANCEL, CANCEL),
        CANCEL,
      ),
    ).toEqual([OVER, OVER, OK, OVER]);
  });

  test("counts each call under its own value, and those without a route as the tier's messages", async () => {
    const routes = [onOp('quote', { tier_limits: false, limits: [limit(2, 60, { by: 'body.m' })] })];
    const { socket } = await open({ routes, tier: { messages: [limit(2, 60)] } });
    const [a, b, other] = [op('quote', 1, { m: 'a' }), op('quote', 1, { m: 'b' }), op('other')];
    expect(
      await outcomes(socket, list(a, b, a, other), list(b, a), list(b, other, other), list(b, other), 'x'),
    ).toEqual([OK, OVER, OVER, OK, OVER]);
  });

  test('past 1,000 values, must fit the counter that further ones share', async () => {
    const routes = [onOp('quote', { tier_limits: false, limits: [limit(5, 60, { by: 'body.m' })] })];
    const { socket } = await open({ routes });
    const quotes = (count, from) => list(...numbered(count, from).map((m) => op('quote', 1, { m })));
    expect(
      await outcomes(
        socket,
        quotes(1000, 0),
        quotes(1000, 1000),
        quotes(4, 2000),
        quotes(2, 3000),
        quotes(1, 4000),
      ),
    ).toEqual([OK, 'COST_TOO_HIGH', OK, OVER, OK]);
  });

  test('hides no order behind another entry or in an inner list, even from a route without a when', async () => {
    const { socket } = await open({ routes: [{ match: 'MESSAGE /v1/ws' }] });
    await gate.admin('PUT /kill-switch', { active: true });
    await gate.advance(2000);
    expect(await outcomes(socket, list(1, ORDER), list(list(ORDER)), list(CANCEL, list(ORDER)))).toEqual(
      repeated(3, 'KILL_SWITCH_ACTIVE'),
    );
  });

  test('is not what an array is that a route takes whole, which gets one reply', async () => {
    const routes = [
      { match: 'MESSAGE /v1/ws', name: 'new', when: "body[1] == 'on'", limits: [limit(1, 60)] },
    ];
    const dialect = { extends: 'standard', refusals: { '*': { reply: "{'code': body[3].cid}" } } };
    const { socket } = await open({ routes, dialect });
    const order = '[0,"on",null,{"cid":7}]';
    expect((await exchange(socket, order, order)).replies).toEqual([{ code: 7 }]);
  });

  test('gets a reply of bounded size from a dialect that quotes the message', async () => {
    const dialect = { extends: 'standard', refusals: { '*': { reply: "{'sent': text}" } } };
    const { socket } = await open({ dialect });
    const { replies } = await exchange(socket, list(...numbered(400).map((id) => op('order', id))));
    expect(socket.client.received[0].length).toBeLessThan(1.1 * 2 ** 20);
    expect(replies[0]).toHaveLength(400);
    expect(replies[0].at(-1)).toMatchObject({ id: '399', code: 'COST_TOO_HIGH' });
  });

  test('is charged to shared limits whole or not at all, and passes those in shadow', async () => {
    const routes = [
      onOp('all', { limits: [limit(2, 60, { per: 'gateway' })] }),
      onOp('here', {
        limits: [limit(1, 60, { per: 'address' }), limit(1, 60, { shadow: true, per: 'gateway' })],
      }),
      onOp('tried', { tier_limits: false, limits: [limit(1, 60, { shadow: true })] }),
    ];
    const { socket } = await open({ routes });
    const [all, here, tried] = [op('all'), op('here'), op('tried')];
    expect(
      await outcomes(socket, all, list(here, all, all), list(here, all), here, all, list(tried, tried)),
    ).toEqual([OK, OVER, OK, OVER, OVER, OK]);
    expect(await outcomes(socket, ORDER, ORDER, ORDER)).toEqual([OK, OK, OVER]);
  });

  test('is bounded', async () => {
    const { socket } = await open();
    expect(await outcomes(socket, list(...repeated(1001, '{}')), list(...repeated(1000, '{}')))).toEqual([
      'INVALID_BODY',
      OK,
    ]);
  });
});

describe('a refusal is a reply', () => {
  test("with the message's own id, digit for digit", async () => {
    const { socket } = await open();
    await outcomes(socket, ...repeated(5, ORDER));
    for (const id of ['7', '9007199254740993', '123456789012345678901234567890', '1.50', '"a\\"b"', 'null']) {
      await exchange(socket, `{"args":{"id":0},"id":${id},"op":"order"}`);
      expect(socket.client.received[0]).toMatch(
        new RegExp(
          `^\\{"id":${RegExp.escape(id)},"error":"Rate limit exceeded.*","code":"${OVER}","retry_after":6\\d\\}$`,
        ),
      );
    }
    expect((await exchange(socket, ORDER)).replies[0]).not.toHaveProperty('id');
  });

  test("in the dialect's words, or the usual ones where those cannot be worked out", async () => {
    const refusals = { '*': { reply: "{'id': body.id, 'code': '50011', 'left': limit.remaining}" } };
    const { socket } = await open({ dialect: { extends: 'standard', refusals } });
    await outcomes(socket, ...repeated(5, ORDER));
    const own = (id) => ({ id, code: '50011', left: 0 });
    expect((await exchange(socket, op('order', 4))).replies).toEqual([own(4)]);
    expect((await exchange(socket, list(op('order', 1), op('order', 2)))).replies).toEqual([
      [own(1), own(2)],
    ]);
    expect(await outcomes(socket, ORDER)).toEqual([OVER]);
  });
});

describe('what a message holds', () => {
  test('binary frames are read, and passed on as they came', async () => {
    const { socket } = await open();
    const [order, noise] = [Buffer.from(ORDER), Buffer.from([0xff, 0, 0x80])];
    expect((await exchange(socket, order, noise)).forwarded).toEqual([order, noise]);
    expect((await outcomes(socket, ...repeated(5, order))).at(-1)).toBe(OVER);
  });

  test('what origins could read in two ways is refused, and charges nothing', async () => {
    const { socket } = await open();
    const doubtful = [
      '{"id":3,"op":"order"',
      '{"op":"cancel","op":"order"}',
      '{"OP":"order"}',
      `[${ORDER}`,
      `\uFEFF${ORDER}`,
      Buffer.from(ORDER, 'utf16le').swap16(),
      '['.repeat(100_000),
    ];
    const { replies, codes } = await exchange(socket, ...doubtful);
    expect(codes).toEqual(repeated(doubtful.length, 'INVALID_BODY'));
    expect(replies[0].id).toBe(3);
    expect(await outcomes(socket, '', 'order', '[]', ...repeated(5, ORDER))).toEqual(repeated(8, OK));
  });

  test('one over 1 MiB closes the socket', async () => {
    const { socket } = await open();
    socket.client.send('x'.repeat(2 ** 20 + 1));
    expect(await socket.client.ended).toEqual([1009, 'MESSAGE_TOO_LARGE']);
  });

  test('what was refused before a close is answered before it', async () => {
    const { socket } = await open();
    // Refused together, when the limiter answers, and so too many for one turn.
    await gate.moveLimiter(300);
    for (const message of repeated(1005, ORDER)) socket.client.send(message);
    socket.client.close(4000);
    await socket.client.ended;
    expect(socket.client.received).toHaveLength(1000);
  });

  test('a client that never reads its refusals is closed', async () => {
    const { socket } = await open();
    socket.client.pause();
    // Random, or compression would let the replies fit in the kernel's buffers.
    const refused = op('order', randomBytes(400_000).toString('base64'));
    let isOpen = true;
    socket.origin.ended.then(() => (isOpen = false));
    for (let sent = 0; isOpen && sent < 400; sent++)
      await new Promise((resolve) => socket.client.send(refused, resolve));
    expect((await socket.origin.ended)[1]).toMatch(/^SLOW_READER/);
  });

  test('so is one that keeps up 50,000 refusals in 10 s', async () => {
    const { socket } = await open();
    await outcomes(socket, ...repeated(5, ORDER));
    for (let round = 0; round < 25; round++) await exchange(socket, ...repeated(2000, ORDER));
    expect(await outcomes(socket, CANCEL)).toEqual([OK]);
    socket.client.send(ORDER);
    expect(await socket.client.ended).toEqual([1008, 'TOO_MANY_REFUSALS']);
  });
});

describe('the relay', () => {
  test('is an object of its own, on paths with message routes alone', async () => {
    const { key } = await open({}, {}, { path: '/v1/feed' });
    expect((await gate.counts()).relays).toEqual([]);
    const { client, origin, headers } = await connect(undefined, {
      path: `/v1/ws?a='b'&api_key=${key.key}`,
      protocols: ['one', 'two'],
    });
    expect((await gate.counts()).relays).toHaveLength(1);
    expect(client.protocol).toBe('two');
    expect(gate.origin.seen.at(-1)).toMatchObject({
      headers: { 'x-headgate-account': key.account, 'x-request-id': headers['x-request-id'] },
    });
    expect(decodeURIComponent(gate.origin.seen.at(-1).url)).toBe("/v1/ws?a='b'");
    origin.send('hello');
    await expectReceived(client, 1);
    origin.close(4001, 'done');
    expect(await client.ended).toEqual([4001, 'done']);
    await expectSlots(gate, key, 1);
    expect(gate.everythingStored()).not.toContain(key.key);
  });

  test('is never out of allowance, and has an alarm renew it while nothing is sent', async () => {
    await gate.useVars({ CPU_LIMIT_MS: '10', SUBREQUEST_LIMIT: '1000' });
    const { socket } = await open();
    const [relay] = (await gate.counts()).relays;
    expect((await exchange(socket, ...numbered(500))).forwarded).toHaveLength(500);
    await passRenewals(gate);
    expect((await gate.relay(relay, 'storage')).alarm).toBeNull();
    await passRenewals(gate);
    expect((await gate.relay(relay, 'storage')).alarm).toBe(gate.now);
    await gate.relay(relay, 'runAlarm');
    expect(await gate.relay(relay, 'storage')).toEqual({ tables: [], alarm: gate.now + 60_000 });
    expect(await outcomes(socket, CANCEL)).toEqual([OK]);
  });

  test('frees the slot if the origin says no, or the object cannot be reached', async () => {
    const { key, socket } = await open({}, {}, { path: '/v1/ws?reject' });
    expect(socket.status).toBe(403);
    await expectSlots(gate, key, 0);
    await gate.fail({ relay: true });
    expect(await connect(key)).toMatchObject({ status: 503, code: 'LIMITER_UNAVAILABLE' });
    await expectSlots(gate, key, 0);
  });

  test('is the Worker if the object cannot be reached and the policy fails open', async () => {
    await gate.fail({ relay: true });
    const { key, socket } = await open({ on_failure: 'open' });
    expect(socket.status).toBe(101);
    expect((await outcomes(socket, ...repeated(6, ORDER))).at(-1)).toBe(OVER);
    await expectSlots(gate, key, 1);
  });

  test('hangs up on an origin that does not answer the upgrade in time', async () => {
    let isConnected = true;
    gate.origin.server.removeAllListeners('upgrade').on('upgrade', (_request, connection) => {
      connection.on('end', () => (isConnected = false)).resume();
    });
    const { key, socket } = await open({ origin_timeout_seconds: 0.2 });
    expect(socket.code).toBe('ORIGIN_TIMEOUT');
    expect(
      await until(
        () => isConnected,
        (connected) => !connected,
        4000,
      ),
    ).toBe(false);
    await expectSlots(gate, key, 0);
  });

  test("goes on when another of the account's is restarted with their calls shared", async () => {
    const { key, socket: dying } = await open({ tier: { limits: [limit(1000, 60)] } });
    const [relay] = (await gate.counts()).relays;
    const living = await connect(key);
    await gate.moveLimiter(600);
    for (const text of [...repeated(5, ORDER), ...repeated(5, CANCEL)]) dying.client.send(text);
    const exchanged = exchange(living, ORDER, CANCEL);
    await gate.relay(relay, 'crash').catch(() => {});
    expect((await exchanged).forwarded.at(-1)).toBe(CANCEL);
    // A shared read of the kill switch may have died with it, and is made again only once time has passed.
    await gate.advance(3000);
    expect(await outcomes(living, ORDER, CANCEL)).toEqual([OK, OK]);
  });

  test('takes the key that key_from has found', async () => {
    const key = await gate.keyUnder(tradingPolicy({ key_from: ['query.k'] }));
    const socket = await connect(undefined, { path: `/v1/ws?k=${key.key}` });
    expect((await outcomes(socket, ...repeated(6, ORDER))).slice(-2)).toEqual([OK, OVER]);
    expect(JSON.stringify(await gate.logs()) + gate.everythingStored()).not.toContain(key.key);
  });

  test('closes both ends if its object is restarted', async () => {
    const { socket } = await open();
    await gate.relay((await gate.counts()).relays[0], 'crash').catch(() => {});
    expect((await Promise.all([socket.client.ended, socket.origin.ended])).map(([code]) => code)).toEqual([
      1006, 1006,
    ]);
  });
});

test('a live policy reaches an open socket within 5 s, whether it changes, adds or removes message routes', async () => {
  const { key, socket } = await open({ tier: { max_batch: 77 } });
  const opaque = await connect(key, { path: '/v1/feed' });
  const push = async (policy) => {
    expect((await gate.admin('PUT /policy', policy)).status).toBe(200);
    await gate.advance(3500);
    await ticked();
  };
  expect(await outcomes(socket, ORDER, ORDER)).toEqual([OK, OK]);
  await push(tradingPolicy({ tier: { limits: [limit(3, 60)] }, routes: [{ match: 'MESSAGE /v1/feed' }] }));
  expect(await outcomes(socket, ORDER, ORDER, CANCEL)).toEqual([OK, OVER, OK]);
  expect(await outcomes(opaque, 'a')).toEqual([OVER]);
  await push({ tiers: { base: { limits: [] } } });
  expect([...(await outcomes(socket, ORDER, '{')), ...(await outcomes(opaque, 'a'))]).toEqual([OK, OK, OK]);
});
