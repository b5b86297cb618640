import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { limit, policyOf, useGateway } from '../../support/gateway.ts';
import { inTurn, statuses, tally, times, until } from '../../support/http.ts';
import {
  expectCutAsStalled,
  expectEnded,
  expectReceived,
  expectSlots,
  numbered,
  ticked,
  useSockets,
} from '../sockets.ts';

const gate = useGateway();
const connect = useSockets(gate);
const keyWith = (tier, rest) => gate.keyUnder(policyOf([limit(1, 3600)], rest, tier));
const sendAll = (socket, messages) => messages.forEach((message) => void socket.send(message));
/** Moves the clock to the next renewal, and waits for it to reach the object. */
async function renew() {
  await gate.counts();
  await gate.advance(18_000);
  await until(gate.counts, ({ calls }) => calls > 0);
}

describe('the relay', () => {
  test('keeps text, binary, order and the subprotocol, and takes a key from the query without passing it on', async () => {
    const key = await keyWith({ messages: [limit(1000, 1)] });
    const { client, origin, headers } = await connect(undefined, {
      path: `/v1/ws?a=%2f+c&api_key=${key.key}&d`,
      protocols: ['v1', 'v2'],
    });
    expect([client.protocol, gate.origin.seen[0].url, headers['x-ratelimit-tier']]).toEqual([
      'v2',
      '/v1/ws?a=%2f+c&d',
      'base',
    ]);
    expect(JSON.stringify(gate.origin.seen)).not.toContain(key.key);
    const messages = numbered(200).map((text, index) => (index % 3 ? `é${text}` : randomBytes(index * 50)));
    for (const socket of [client, origin]) sendAll(socket, messages);
    await Promise.all([expectReceived(origin, 200), expectReceived(client, 200)]);
    expect([origin.received, client.received]).toEqual([messages, messages]);
  });

  test.each([
    ['client', [4001, 'done'], [4001, 'done']],
    ['origin', [1000, 'bye'], [1000, 'bye']],
    ['client', [], [1005, '']],
  ])('passes on a close by the %s with %o, after its last messages', async (side, given, seen) => {
    const key = await keyWith({ messages: [limit(1000, 1)] });
    const { client, origin } = await connect(key);
    const [closer, other] = side === 'client' ? [client, origin] : [origin, client];
    sendAll(closer, numbered(5));
    closer.close(...given);
    expect([await other.ended, await closer.ended, other.received]).toEqual([seen, seen, numbered(5)]);
    await expectSlots(gate, key, 0);
  });

  test.each([
    ['origin', 'client', [1011, 'ORIGIN_DISCONNECTED']],
    ['client', 'origin', [1001, 'CLIENT_DISCONNECTED']],
  ])('when the %s vanishes, the %s is closed and the slot freed', async (gone, left, seen) => {
    const key = await keyWith({ max_connections: 1 });
    const sockets = await connect(key);
    sockets[gone].terminate();
    expect(await sockets[left].ended).toEqual(seen);
    await expectSlots(gate, key, 0);
    expect((await connect(key)).status).toBe(101);
  });
});

describe('a close with messages waiting counts them', () => {
  const note = '8 messages were not delivered';
  test.each([
    ['vanishes', (origin) => origin.terminate(), [1011, `ORIGIN_DISCONNECTED: ${note}`]],
    ['closes', (origin) => origin.close(4000, 'bye'), [4000, `bye: ${note}`]],
    ['gives no code', (origin) => origin.close(), [1000, note]],
    [
      'fills the reason',
      (origin) => origin.close(4000, '€'.repeat(41)),
      [4000, `${'€'.repeat(30)}: ${note}`],
    ],
  ])('when the origin %s', async (_, leave, seen) => {
    const { client, origin } = await connect(await keyWith({ messages: [limit(2, 60)] }));
    sendAll(client, numbered(10));
    await expectReceived(origin, 2);
    client.ping();
    await once(client, 'pong');
    leave(origin);
    expect(await client.ended).toEqual(seen);
  });
});

describe('idle_seconds', () => {
  test("counts from the client's last message, and not from pings or the origin's messages", async () => {
    const key = await keyWith({ idle_seconds: 5 });
    const { client, origin } = await connect(key);
    await gate.advance(4000);
    client.send('alive');
    await expectReceived(origin, 1);
    await gate.advance(4999);
    client.ping();
    origin.send('price');
    await ticked();
    expect(client.readyState).toBe(client.OPEN);
    await gate.advance(1);
    await expectEnded(gate, 'IDLE_TIMEOUT');
    expect([await client.ended, await origin.ended]).toEqual(Array(2).fill([1008, 'IDLE_TIMEOUT']));
    await expectSlots(gate, key, 0);
  });

  test('applies to callers without a key', async () => {
    await gate.usePolicy(
      policyOf([], { anonymous: { idle_seconds: 5 }, routes: [{ match: 'GET /v1/ws', public: true }] }),
    );
    await connect(undefined);
    await gate.advance(5000);
    await expectEnded(gate, 'IDLE_TIMEOUT');
  });
});

describe('slots', () => {
  test('are exact under concurrent opens, survive eviction, and are apart from the REST budget', async () => {
    const key = await keyWith({ max_connections: 3 });
    const opens = await times(12, (n) => connect(key, { isolate: `${n % 3}` }));
    expect([tally(opens), gate.origin.seen.length]).toEqual([{ 101: 3, 429: 9 }, 3]);
    await gate.evict(key);
    expect((await connect(key)).code).toBe('CONNECTION_LIMIT_EXCEEDED');
    expect((await gate.send(key)).status).toBe(200);
  });

  test('are not kept by upgrades that the origin rejects', async () => {
    const key = await keyWith({ max_connections: 2 });
    const rejected = await inTurn(5, async () => {
      await expectSlots(gate, key, 0);
      return connect(key, { path: '/reject' });
    });
    await expectSlots(gate, key, 0);
    expect([tally(rejected), statuses(await inTurn(3, () => connect(key)))]).toEqual([
      { 403: 5 },
      [101, 101, 429],
    ]);
  });

  test('are renewed by a living holder, and lapse within 50 s of a dead one', async () => {
    const key = await keyWith({ max_connections: 1 });
    await connect(key);
    await inTurn(4, renew);
    expect((await connect(key)).status).toBe(429);
    await gate.restart();
    expect((await connect(key)).status).toBe(429);
    await gate.advance(49_000);
    expect((await connect(key)).status).toBe(429);
    await gate.advance(1000);
    expect((await connect(key)).status).toBe(101);
  });

  test('opening has a rate limit, and a ban refuses new streams but leaves open ones', async () => {
    const key = await keyWith(
      { opens: [limit(2, 60)] },
      { penalty: { refusals: 1, window_seconds: 60, ban_seconds: 600 } },
    );
    const opens = await inTurn(4, () => connect(key));
    expect(opens.map(({ code }) => code)).toEqual([
      undefined,
      undefined,
      'RATE_LIMIT_EXCEEDED',
      'TEMPORARILY_RESTRICTED',
    ]);
    await renew();
    opens[0].client.send('still open');
    await expectReceived(opens[0].origin, 1);
  });

  test("a revoked key's streams close at their next renewal", async () => {
    const key = await keyWith({});
    const { client, origin } = await connect(key);
    await gate.admin(`DELETE /keys/${key.id}`);
    await renew();
    expect([await client.ended, await origin.ended]).toEqual([
      [1008, 'API_KEY_INVALID'],
      [1008, 'API_KEY_INVALID'],
    ]);
    await expectSlots(gate, key, 0);
  });

  test.each(['open', 'closed'])(
    'with D1 down and on_failure %s, only a revoked key loses its stream',
    async (on_failure) => {
      const key = await keyWith({}, { on_failure });
      const [revoked, other] = [await connect(key), await connect(await gate.createKey())];
      await gate.admin(`DELETE /keys/${key.id}`);
      await gate.fail({ d1: true });
      await renew();
      await expectEnded(gate, 'API_KEY_CHANGED');
      expect(await revoked.client.ended).toEqual([1013, 'API_KEY_CHANGED']);
      await ticked();
      expect(other.client.readyState).toBe(other.client.OPEN);
    },
  );

  test('an outage is sat out for as long as the lease lasts', async () => {
    const { client } = await connect(await keyWith({}));
    await gate.fail({ limiter: true });
    await inTurn(2, renew);
    await ticked();
    expect(client.readyState).toBe(client.OPEN);
    await renew();
    expect(await client.ended).toEqual([1013, 'LIMITER_UNAVAILABLE']);
  });

  test('callers without a key have slots by address', async () => {
    await gate.usePolicy(
      policyOf([], { anonymous: { max_connections: 1 }, routes: [{ match: 'GET /v1/ws', public: true }] }),
    );
    expect(statuses(await inTurn(2, () => connect(undefined)))).toEqual([101, 429]);
  });
});

describe('messages', () => {
  test("are limited across an account's streams and isolates, and wait in order; egress is not limited", async () => {
    const key = await keyWith({ messages: [limit(100, 60)] });
    const streams = await inTurn(3, (n) => connect(key, { isolate: `${n % 2}` }));
    const delivered = () => streams.reduce((sum, { origin }) => sum + origin.received.length, 0);
    for (const { client, origin } of streams) {
      sendAll(client, numbered(60));
      sendAll(origin, numbered(300));
    }
    await Promise.all(streams.map(({ client }) => expectReceived(client, 300)));
    const advancing = async () => {
      await gate.advance(10);
      return delivered();
    };
    expect(await until(advancing, (count) => count >= 100)).toBe(100);
    await gate.advance(60_000);
    await until(advancing, (count) => count >= 180);
    for (const { origin } of streams) expect(origin.received).toEqual(numbered(60));
  });

  test('a steady flow takes far fewer calls than messages', async () => {
    const { client, origin } = await connect(await keyWith({ messages: [limit(15_000, 60)] }));
    await gate.counts();
    for (const message of numbered(300)) {
      client.send(message);
      await new Promise((resolve) => origin.once('message', resolve));
    }
    expect((await gate.counts()).calls).toBeLessThan(30);
  });

  test.each([
    [
      'too many wait',
      numbered(1002),
      [1013, expect.stringMatching(/^MESSAGE_BUFFER_FULL: 1001 messages were not delivered$/)],
    ],
    [
      'too much waits',
      Array(6).fill(Buffer.alloc(2 ** 20)),
      [1013, expect.stringMatching(/^MESSAGE_BUFFER_FULL/)],
    ],
    ['one is too large', [Buffer.alloc(2 ** 20 + 1)], [1009, 'MESSAGE_TOO_LARGE']],
    [
      'a text is the largest that the runtime takes',
      [`€${'a'.repeat(2 ** 25 - 3)}`],
      [1009, 'MESSAGE_TOO_LARGE'],
    ],
    ['a text is too large in bytes', ['€'.repeat(1e6)], [1009, 'MESSAGE_TOO_LARGE']],
    [
      'too much text waits',
      Array(6).fill('€'.repeat(340_000)),
      [1013, expect.stringMatching(/^MESSAGE_BUFFER_FULL/)],
    ],
  ])('when %s, that stream closes and says why', async (_, messages, seen) => {
    const key = await keyWith({ messages: [limit(1, 60)] });
    const [{ client }, other] = await inTurn(2, () => connect(key));
    sendAll(client, messages);
    expect(await client.ended).toEqual(seen);
    await expectSlots(gate, key, 1);
    expect(other.client.readyState).toBe(client.OPEN);
  });

  test('a malformed frame ends its connection', async () => {
    const key = await keyWith({});
    const { client, origin } = await connect(key);
    client._socket.write(Buffer.from([0x83, 0x80, 0, 0, 0, 0]));
    expect((await client.ended)[0]).toBe(1002);
    await origin.ended;
    await expectSlots(gate, key, 0);
  });

  test('a large snapshot and its deltas reach a reader that catches up', async () => {
    const { client, origin } = await connect(await keyWith({}));
    client.pause();
    sendAll(origin, [randomBytes(12 * 2 ** 20), 'delta']);
    await ticked();
    client.resume();
    await expectReceived(client, 2);
    await gate.advance(30_000);
    await ticked();
    expect(client.readyState).toBe(client.OPEN);
  });

  test.each([
    ['client', 'origin'],
    ['origin', 'client'],
  ])('a backlog that the %s does not shrink in 30 s is cut', async (reader, writer) => {
    const sockets = await connect(await keyWith({}));
    sockets[reader].pause();
    sendAll(sockets[writer], Array(20).fill(randomBytes(2 ** 20)));
    await expectCutAsStalled(gate);
    expect(await sockets[writer].ended).toEqual([1008, 'SLOW_READER']);
  });

  test("an isolate's backlogs are bounded together, at the cost of the largest", async () => {
    const key = await keyWith({});
    const [large, small] = await inTurn(2, () => connect(key));
    for (const [{ client, origin }, mebibytes] of [
      [large, 34],
      [small, 20],
    ]) {
      client.pause();
      sendAll(origin, Array(mebibytes).fill(randomBytes(2 ** 20)));
      await ticked();
    }
    await expectEnded(gate, 'SLOW_READER');
    expect(await large.origin.ended).toEqual([1008, 'SLOW_READER']);
    small.client.resume();
    await expectReceived(small.client, 20);
  });

  test('messages that wait for quota count twice toward that bound, as text may in memory', async () => {
    const key = await keyWith({ messages: [limit(1, 60)] });
    const sockets = await inTurn(5, () => connect(key));
    for (const { client } of sockets) sendAll(client, Array(4).fill(`€${'a'.repeat(2 ** 20 - 3)}`));
    await expectEnded(gate, 'MESSAGE_BUFFER_FULL');
  });

  test.each(['client', 'origin'])(
    "the %s's messages end a stream cleanly before its CPU time runs out",
    async (side) => {
      const key = await keyWith({});
      await gate.useVars({ CPU_LIMIT_MS: '100' });
      const sockets = await connect(key);
      sendAll(sockets[side], numbered(400));
      await expectEnded(gate, 'RECONNECT_REQUIRED');
      const receiver = side === 'client' ? sockets.origin : sockets.client;
      expect(await receiver.ended).toEqual([1012, 'RECONNECT_REQUIRED']);
      expect(receiver.received.length).toBeGreaterThan(150);
      expect(receiver.received.length).toBeLessThan(250);
      await expectSlots(gate, key, 0);
    },
  );

  test('a client that does not read is closed', async () => {
    const key = await keyWith({});
    const { client, origin } = await connect(key);
    client.pause();
    for (let sent = 0; sent < 200 && origin.readyState === origin.OPEN; sent++) {
      await new Promise((resolve) => origin.send(randomBytes(2 ** 19), resolve));
    }
    expect(await origin.ended).toEqual([1008, 'SLOW_READER']);
    await expectSlots(gate, key, 0);
  });

  test('a stream ends cleanly before its subrequests run out', async () => {
    const key = await keyWith({ messages: [limit(9, 1)] });
    await gate.useVars({ SUBREQUEST_LIMIT: '35' });
    const { client, origin } = await connect(key);
    origin.on('message', () => client.send('again'));
    client.send('first');
    expect((await client.ended)[0]).toBe(1012);
    await expectSlots(gate, key, 0);
  });
});
