// Routes with a `when`, and costs, batches and order ids that expressions work out.
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { limit, policyOf, useGateway } from '../../support/gateway.ts';
import { inTurn, statuses } from '../../support/http.ts';

const exchange = policyOf(
  [limit(100, 60)],
  {
    routes: [
      { match: 'POST /exchange', name: 'cancel', when: "body.action.type == 'cancel'", lane: 'cancel' },
      {
        match: 'POST /exchange',
        name: 'place',
        lane: 'order',
        batch: 'size(body.action.orders)',
        cost: 'items',
      },
      {
        match: 'GET /book/:market',
        name: 'deep',
        when: "int(query.depth) > 100 && params.market != 'TEST'",
        cost: 10,
      },
      { match: 'GET /book/*', name: 'book', cost: 2 },
      { match: 'GET /feed', name: 'preview', when: "query.mode == 'preview'", public: true },
      { match: 'GET /feed', name: 'status', when: "query.mode == 'status'", lane: 'exempt' },
      { match: 'POST /work', cost: 'body.n + 1' },
      { match: 'GET /free', cost: 0 },
      {
        match: 'POST /signed',
        lane: 'order',
        idempotent: { id: 'body.clientOrderId', ignore: ['timestamp', 'signature'] },
      },
    ],
  },
  { cancel_reserve: [limit(5, 60)], max_batch: 20 },
);
const gate = useGateway(exchange);
const left = (response) => Number(response.headers['x-ratelimit-remaining']);
const action = (type, orders = [{}]) => ({ body: { action: { type, orders } } });

describe('when', () => {
  test('one path is an order or a cancel by its body, which reaches the origin whole', async () => {
    const key = await gate.createKey();
    await gate.admin('PUT /kill-switch', { active: true });
    expect((await gate.send(key, 'POST /exchange', action('order'))).code).toBe('KILL_SWITCH_ACTIVE');
    const cancel = await gate.send(key, 'POST /exchange', action('cancel'));
    expect([cancel.status, cancel.headers.ratelimit]).toEqual([200, '"reserve-60s";r=4;t=60']);
    expect(gate.origin.seen.map(({ body }) => JSON.parse(body))).toEqual([action('cancel').body]);
  });

  test('a request whose body was read loses the fields that are ours to set', async () => {
    const headers = { 'x-headgate-secret': 'mine', 'x-forwarded-port': '1', 'x-note': 'kept' };
    await gate.send(await gate.createKey(), 'POST /exchange?a=1', { ...action('cancel'), headers });
    const seen = gate.origin.seen.at(-1).headers;
    expect(seen).toMatchObject({ 'x-note': 'kept', 'content-length': '42' });
    expect(seen['x-headgate-secret']).not.toBe('mine');
    expect(seen['x-forwarded-port']).toBeUndefined();
  });

  test('a missing field is false, and the next most specific route applies', async () => {
    const key = await gate.createKey();
    const lines = [
      'GET /book/BTC',
      'GET /book/BTC?depth=500',
      'GET /book/%54EST?depth=500',
      'GET /book/BTC?depth=5',
    ];
    expect((await inTurn(4, (index) => gate.send(key, lines[index]))).map(left)).toEqual([98, 88, 86, 84]);
  });

  test('a stranger gets only the route that is public', async () => {
    const modes = ['preview', 'status', 'full'];
    const responses = await inTurn(3, (index) => gate.send(undefined, `GET /feed?mode=${modes[index]}`));
    expect(statuses(responses)).toEqual([200, 401, 401]);
  });

  test.each([
    [
      'a value of another kind',
      'GET /book/BTC?depth=deep',
      undefined,
      /^query.depth is not of the kind expected/,
    ],
    ['a repeated query name', 'GET /book/BTC?depth=1&depth=500', undefined, /"depth" is given twice/],
    ['a query name in another case', 'GET /book/BTC?DEPTH=500', undefined, /another letter case/],
    ['malformed JSON', 'POST /exchange', '{"action":{"type":"cancel"},}', /malformed JSON/],
    [
      'a repeated field',
      'POST /exchange',
      '{"action":{"type":"order","type":"cancel"}}',
      /"type" is given twice/,
    ],
    [
      'a field in two cases',
      'POST /exchange',
      '{"action":{"type":"cancel","TYPE":"order"}}',
      /another letter case/,
    ],
    ['unmarked UTF-16', 'POST /exchange', Buffer.from('{"a":1}', 'utf16le').swap16(), /UTF-8/],
  ])('%s gets 400, and costs nothing', async (_, line, body, cause) => {
    const key = await gate.createKey();
    const refused = await gate.send(key, line, { body });
    expect([refused.status, refused.code]).toEqual([400, 'INVALID_BODY']);
    expect(refused.json.error).toMatch(cause);
    expect([gate.origin.seen.length, left(await gate.send(key))]).toEqual([0, 99]);
  });

  test('a repeated name that no expression reads changes nothing', async () => {
    const key = await gate.createKey();
    expect((await gate.send(key, 'GET /book/BTC?depth=1&depth=1&side=a&side=b')).status).toBe(200);
  });

  test('a compressed body is read, unless its encoding is one that we lack', async () => {
    const key = await gate.createKey();
    const body = gzipSync(JSON.stringify(action('order', [{}, {}, {}]).body));
    const send = (encoding) =>
      gate.send(key, 'POST /exchange', { body, headers: { 'content-encoding': encoding } });
    expect(left(await send('gzip'))).toBe(97);
    expect((await send('br')).code).toBe('INVALID_BODY');
  });
});

describe('costs', () => {
  test('an expression gives the size of a batch, which the tier bounds', async () => {
    const key = await gate.createKey();
    expect(left(await gate.send(key, 'POST /exchange', action('order', Array(20).fill({}))))).toBe(80);
    expect((await gate.send(key, 'POST /exchange', action('order', Array(21).fill({})))).code).toBe(
      'BATCH_TOO_LARGE',
    );
  });

  test.each([
    [{ n: 4 }, 95],
    [{ n: 0.5 }, 98],
    [{ n: -1 }, 99],
  ])('%j is rounded up to at least 1', async (body, remaining) => {
    expect(left(await gate.send(await gate.createKey(), 'POST /work', { body }))).toBe(remaining);
  });

  test.each([[{}], [{ n: -5 }], [{ n: 'many' }], ['text'], [undefined]])(
    '%j gets 400 that names the field',
    async (body) => {
      const refused = await gate.send(await gate.createKey(), 'POST /work', { body });
      expect([refused.code, left(refused)]).toEqual(['INVALID_BODY', 100]);
      expect(refused.json.error).toContain('body.n');
    },
  );

  test('a cost of 0 is shown, and passes a full limit', async () => {
    const key = await gate.createKey();
    await gate.send(key, 'POST /work', { body: { n: 99 } });
    const free = await gate.send(key, 'GET /free');
    expect([free.status, left(free)]).toEqual([200, 0]);
  });

  test('a limit by path has one counter for all the spellings of a path', async () => {
    const key = await gate.keyUnder(policyOf([limit(1, 60, { by: "method + ' ' + path" })]));
    const paths = ['/a/b', '/a/c', '/A/b', '/%61/b', '/a//b', '/a/b/', '/a%2Fb', '/a/b;v=1', '/%2561/b'];
    const responses = await inTurn(paths.length, (n) => gate.send(key, `GET ${paths[n]}`));
    expect(statuses(responses)).toEqual([200, 200, ...Array(7).fill(429)]);
  });

  test('a respelled path pays what its route would', async () => {
    const key = await gate.createKey();
    expect(left(await gate.send(key, 'POST /work.json', { body: { n: 9 } }))).toBe(90);
  });
});

test('a re-signed retry is the same order, and one with another price is not', async () => {
  const key = await gate.createKey();
  const send = (timestamp, price) =>
    gate.send(key, `POST /signed?signature=s${timestamp}`, { body: { clientOrderId: 7, price, timestamp } });
  const [first, retry, other] = [await send(1, 10), await send(2, 10), await send(3, 11)];
  expect([retry.text, retry.headers['idempotent-replayed']]).toEqual([first.text, 'true']);
  expect([other.code, gate.origin.seen.length]).toEqual(['IDEMPOTENCY_KEY_REUSE', 1]);
});

test.each([
  ['its own limits', { limits: [limit(50, 60)] }, 0],
  ['no limits', { lane: 'exempt' }, 60_000],
])('a key moved off a tier loses the route that gave that tier %s', async (_, terms, waitMs) => {
  const tiers = { free: { limits: [] }, pro: { limits: [] } };
  const routes = [
    { match: 'GET /book', name: 'pro-book', when: "tier == 'pro'", ...terms },
    { match: 'GET /book', name: 'book', limits: [limit(1, 60)] },
  ];
  const key = await gate.keyUnder({ tiers, default_tier: 'free', routes }, { tier: 'pro' });
  await gate.send(key, 'GET /book');
  await gate.admin(`PATCH /keys/${key.id}`, { tier: 'free' });
  await gate.advance(waitMs);
  expect((await gate.send(key, 'GET /book')).status).toBe(200);
  expect((await gate.send(key, 'GET /book')).status).toBe(429);
});
