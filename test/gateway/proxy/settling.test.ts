// Costs that the response settles, and places in flight.
import { once } from 'node:events';
import { gunzipSync, gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { IN_NODE, limit, policyOf, useGateway } from '../../support/gateway.ts';
import { inTurn, open, statuses, tally, times, until } from '../../support/http.ts';

const gate = useGateway();
const start = (key, line, body) =>
  open(gate.url, line, { agent: false, headers: { 'x-api-key': key.key } })
    .on('error', () => {})
    .end(body);

describe('settling', () => {
  const policy = policyOf([], {
    budgets: { tokens: [limit(100, 60)] },
    routes: [
      {
        match: 'POST /chat',
        spends: { tokens: { estimate: 'body.max', final: 'response.body.usage.total' } },
      },
      { match: 'GET /repo', spends: { tokens: { estimate: 1, final: 'response.status == 304 ? 0 : 1' } } },
      { match: 'GET /left', spends: { tokens: 0 } },
    ],
  });
  const left = async (key) => Number((await gate.send(key, 'GET /left')).headers['x-ratelimit-remaining']);
  const expectLeft = async (key, wanted) =>
    expect(
      await until(
        () => left(key),
        (now) => now === wanted,
        3000,
      ),
    ).toBe(wanted);
  const answer = (handle) => {
    gate.origin.handler = (request, response) =>
      request.url === '/left' ? response.end() : handle(response, request);
  };
  const chat = (key, max = 50) => gate.send(key, 'POST /chat', { body: { max } });
  const event = (data) => `event: delta\ndata: ${JSON.stringify(data)}\n\n`;

  test('less is refunded, with one more call, and the response is as it came', async () => {
    const key = await gate.keyUnder(policy);
    const text = '{ "usage": { "total": 7 } }';
    answer((response) => response.end(text));
    await gate.counts();
    const response = await chat(key);
    expect([response.text, response.headers['content-length']]).toEqual([text, `${text.length}`]);
    expect(response.headers['x-ratelimit-remaining']).toBe('50');
    let calls = 0;
    expect(
      await until(
        async () => (calls += (await gate.counts()).calls),
        (total) => total > 1,
      ),
    ).toBe(2);
    await expectLeft(key, 93);
  });

  test('more is charged past the limit, and the wait that follows is true', async () => {
    const key = await gate.keyUnder(policy);
    answer((response) => response.end('{"usage":{"total":150}}'));
    await chat(key);
    const refused = await until(
      () => gate.send(key, 'GET /left'),
      ({ status }) => status === 429,
    );
    expect(refused.headers['retry-after']).toBe('60');
    await gate.advance(60_000);
    expect(await left(key)).toBe(100);
  });

  test('fifty at once on a bucket are each refunded in full', async () => {
    const key = await gate.keyUnder({ ...policy, budgets: { tokens: [limit(1, 60, { burst: 1000 })] } });
    const waiting = [];
    answer((response) => waiting.push(response));
    const chats = times(50, () => chat(key, 20));
    await until(
      () => waiting.length,
      (count) => count === 50,
    );
    for (const response of waiting) response.end('{"usage":{"total":1}}');
    await chats;
    await expectLeft(key, 950);
  });

  test('a status alone settles it', async () => {
    const key = await gate.keyUnder(policy);
    answer((response, request) => response.writeHead(request.headers['if-none-match'] ? 304 : 200).end());
    await gate.send(key, 'GET /repo');
    await gate.send(key, 'GET /repo', { headers: { 'if-none-match': '"a"' } });
    await expectLeft(key, 99);
  });

  test.skipIf(IN_NODE)('the origin is asked not to compress, and is read if it does', async () => {
    const key = await gate.keyUnder(policy);
    answer((response) =>
      response.setHeader('content-encoding', 'gzip').end(gzipSync('{"usage":{"total":7}}')),
    );
    await gate.send(key, 'POST /chat', { body: { max: 50 }, headers: { 'accept-encoding': 'zstd, gzip' } });
    expect(gate.origin.seen[0].headers['accept-encoding']).toBe('identity');
    await expectLeft(key, 93);
  });

  const BIG = 'x'.repeat(1_200_000);
  const line = (data) => `${JSON.stringify(data)}\n`;
  const EVENTS = 'text/event-stream';
  const used = (total, more) => ({ ...more, usage: { total } });
  test.each([
    ['a last event over 1 MiB', EVENTS, event(used(12)) + event(used(70, { BIG })), 70],
    ['JSON over 1 MiB', 'application/json', line(used(7, { BIG, [BIG]: 1 })), 7],
    ['JSON of over 100,000 values', 'application/json', line(used(7, { ids: Array(150_000).fill(1) })), 7],
    ['NDJSON', 'application/x-ndjson', line(used(1)) + line(used(7, { BIG })) + line({}), 7],
    ['NDJSON with a bad line', 'application/json', `${line(used(1))}{oops\n${line(used(7))}`, 7],
    ['events with no type', undefined, `: hello\n\n${event(used(7))}data: [DONE]\n\n`, 7],
    [
      'events that end with a word in brackets',
      EVENTS,
      `${event(used(7))}data: [END]\n\ndata: [done]\n\n`,
      7,
    ],
    ['a figure, and then half a list', EVENTS, `${event(used(12))}data: [null,{"us`, 50],
    ['events called text', 'text/plain', event(used(7)), 7],
    ['JSON called events', EVENTS, line(used(7)), 7],
    ['UTF-16', 'application/json', Buffer.from(`\ufeff${line(used(7))}`, 'utf16le'), 7],
    ['a figure, and then half an event', EVENTS, `${event(used(12))}data: {"usage":{"tot`, 50],
    ['a figure, and then half a line', undefined, `${line(used(12))}{"usage":{"tot`, 50],
    ['a figure, and then one too large to keep', EVENTS, event(used(12)) + event(used(BIG)), 50],
    [
      'a figure, and then two in one event',
      EVENTS,
      `${event(used(12))}data: {"usage":{"total":1,"total":2}}`,
      50,
    ],
    ['a high figure, and then half an event', EVENTS, `${event(used(70))}data: {"us`, 70],
  ])('%s', async (_, type, body, charged) => {
    const key = await gate.keyUnder(policy);
    answer((response) => response.writeHead(200, type && { 'content-type': type }).end(body));
    expect((await chat(key)).raw.equals(Buffer.from(body))).toBe(true);
    answer((response) => response.end(line(used(1))));
    await chat(key, 10);
    await expectLeft(key, 99 - charged);
  });

  describe('where the origin fails', () => {
    const final = 'response.status >= 400 ? 0 : response.body.usage.total';
    const failing = {
      ...policy,
      origin_timeout_seconds: 7,
      routes: [{ match: 'POST /chat', spends: { tokens: { estimate: 50, final } } }, policy.routes[2]],
    };

    test('`final` is worked out on our own 502', async () => {
      const key = await gate.keyUnder(failing);
      answer((response) => response.destroy());
      expect((await chat(key)).code).toBe('ORIGIN_UNREACHABLE');
      await expectLeft(key, 100);
    });

    test('a timeout keeps the estimate', async () => {
      const key = await gate.keyUnder(failing);
      answer((response) => response.writeHead(524).end());
      expect((await chat(key)).code).toBe('ORIGIN_TIMEOUT');
      answer((response) => response.end(line(used(1))));
      await chat(key);
      await expectLeft(key, 49);
    });
  });

  test.each([
    ['lacks the field', '{}'],
    ['is malformed after the field', '{"usage":{"total":1},}'],
  ])('a body that %s leaves the estimate', async (_, text) => {
    const key = await gate.keyUnder(policy);
    answer((response) => response.end(text));
    expect((await chat(key)).text).toBe(text);
    answer((response) => response.end('{"usage":{"total":1}}'));
    await chat(key, 10);
    await expectLeft(key, 49);
  });

  test('in a stream, the last event that has a figure counts', async () => {
    const key = await gate.keyUnder(policy);
    const events = [
      event({ usage: { total: 1 } }),
      event({ usage: { total: 20 } }),
      event({}),
      'data: [DONE]\n\n',
    ].join('');
    answer((response) => {
      response.setHeader('content-type', 'text/event-stream').write(events.slice(0, 70));
      setImmediate(() => response.end(events.slice(70)));
    });
    expect((await chat(key)).text).toBe(events);
    await expectLeft(key, 80);
  });

  test('a last event needs no blank line after it', async () => {
    const key = await gate.keyUnder(policy);
    answer((response) =>
      response.setHeader('content-type', 'text/event-stream').end(event({ usage: { total: 9 } }).trim()),
    );
    await chat(key);
    await expectLeft(key, 91);
  });

  test.each([
    [80, 20],
    [5, 50],
  ])('a client that hangs up pays the larger of its estimate and %i', async (total, remaining) => {
    const key = await gate.keyUnder(policy);
    const streams = [];
    answer((response) => {
      streams.push(response);
      response.setHeader('content-type', 'text/event-stream').write(event({}));
    });
    const request = start(key, 'POST /chat', '{"max":50}');
    await once(request, 'response');
    request.socket.resetAndDestroy();
    const [stream] = streams;
    // The runtime notices a hang-up only when it writes.
    for (let count = 0; count < 10; count++) await left(key).then(() => stream.write(event({})));
    stream.end(event({ usage: { total } }));
    answer((response) => response.end('{"usage":{"total":0}}'));
    await chat(key, 1);
    await expectLeft(key, remaining);
  });
});

describe('in flight', () => {
  const policy = policyOf([{ in_flight: 2 }, limit(1000, 60)], {
    routes: [{ match: 'DELETE /orders', lane: 'cancel' }],
    penalty: { refusals: 2, window_seconds: 60, ban_seconds: 600 },
  });

  async function holdTwo(key) {
    const held = [];
    gate.origin.handler = (request, response) =>
      request.url === '/slow' ? held.push(response) : response.end();
    const requests = [start(key, 'GET /slow'), start(key, 'GET /slow')];
    await until(
      () => held.length,
      (count) => count === 2,
    );
    return { held, requests };
  }

  test('a place is held until the body ends, and cancels need none', async () => {
    const key = await gate.keyUnder(policy);
    const { held, requests } = await holdTwo(key);
    const responses = requests.map((request) => once(request, 'response'));
    for (const response of held) response.write('half');
    const [[first]] = await Promise.all(responses);
    const refused = await inTurn(4, () => gate.send(key));
    expect(refused.map(({ code, headers }) => `${code} ${headers['retry-after']}`)).toEqual(
      Array(4).fill('CONCURRENCY_LIMIT_EXCEEDED 1'),
    );
    expect((await gate.send(key, 'DELETE /orders')).status).toBe(200);
    for (const response of held) response.end();
    await once(first.resume(), 'end');
    expect((await gate.send(key)).status).toBe(200);
  });

  test('a client that leaves a stream frees its place, and the origin is told', async () => {
    const key = await gate.keyUnder(policy);
    const { held, requests } = await holdTwo(key);
    const ticking = setInterval(() => held[0].write('more'), 10);
    const closed = once(held[0], 'close').finally(() => clearInterval(ticking));
    const request = await Promise.race(requests.map((each) => once(each, 'response').then(() => each)));
    request.socket.resetAndDestroy();
    await closed;
    await until(
      () => gate.send(key),
      ({ status }) => status === 200,
      3000,
    );
    held[1].end();
  });

  test.skipIf(IN_NODE)('a length that is given twice is given on once', async () => {
    const key = await gate.keyUnder(policy);
    gate.origin.handler = ({ socket }) =>
      socket.end('HTTP/1.1 200 OK\r\nContent-Length: 5\r\nContent-Length: 5\r\n\r\nwhole');
    const { status, text, headers } = await gate.send(key);
    expect([status, text, headers['content-length']]).toEqual([200, 'whole', '5']);
  });

  test('a place is held if the client hangs up before the origin answers', async () => {
    const key = await gate.keyUnder(policy);
    const { held, requests } = await holdTwo(key);
    for (const request of requests) request.socket.resetAndDestroy();
    expect(statuses(await inTurn(5, () => gate.send(key)))).toEqual(Array(5).fill(429));
    for (const response of held) response.end('late');
    expect(
      (
        await until(
          () => gate.send(key),
          ({ status }) => status === 200,
          3000,
        )
      ).status,
    ).toBe(200);
  });

  test.skipIf(IN_NODE)('a compressed response arrives whole, and as its headers say', async () => {
    const key = await gate.keyUnder(policy);
    const text = 'abc'.repeat(10_000);
    gate.origin.handler = (_request, response) =>
      response.setHeader('content-encoding', 'gzip').end(gzipSync(text, { level: 1 }));
    const { raw, headers } = await gate.send(key, undefined, { headers: { 'accept-encoding': 'gzip' } });
    expect([headers['content-encoding'], gunzipSync(raw).toString()]).toEqual(['gzip', text]);
  });

  test('a place that nobody frees lapses within 50 s', async () => {
    const key = await gate.keyUnder(policy);
    const { held } = await holdTwo(key);
    await gate.advance(50_000);
    expect((await gate.send(key)).status).toBe(200);
    for (const response of held) response.end();
  });

  test.each([
    ['a length', (response) => response.end('whole')],
    ['chunks', (response) => response.write('a') && response.end('b')],
    ['no body', (response) => response.writeHead(204).end()],
    ['a failure', (response) => response.destroy()],
  ])('one request after another is never refused, with %s and a far limiter', async (_, handle) => {
    const key = await gate.keyUnder(policyOf([{ in_flight: 1 }]));
    await gate.moveLimiter(10);
    gate.origin.handler = (_request, response) => handle(response);
    const responses = await inTurn(12, (index) =>
      gate.send(key, undefined, { isolate: `${index % 3}`, agent: false }),
    );
    expect(tally(responses)[429]).toBeUndefined();
    expect(gate.origin.seen.length).toBeGreaterThanOrEqual(12);
  });
});
