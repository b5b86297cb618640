// What a socket has stored goes with it.
import { expect, test } from 'vitest';
import { HOUR, limit, useGateway } from '../../support/gateway.ts';
import { inTurn, until } from '../../support/http.ts';
import { expectReceived, expectSlots, passRenewals, ticked, useSockets } from '../sockets.ts';
import { onOp, op, outcomes, tradingPolicy } from './trading.ts';

const MONTH = 30 * 86_400;
const per = 'connection';
const policy = ({ routes = [], ...rest } = {}) =>
  tradingPolicy({
    routes: [
      onOp('quote', {
        tier_limits: false,
        limits: [limit(2, MONTH, { per }), limit(9, MONTH, { name: 'by-op', per, burst: 9, by: 'body.op' })],
      }),
      onOp('spend', { tier_limits: false, spends: { socket: 1 } }),
      ...routes,
    ],
    budgets: { socket: [limit(100, MONTH, { per })] },
    tier: { limits: [limit(5, MONTH)], opens: [limit(1000, 60)] },
    ...rest,
  });
const gate = useGateway(policy());
const connect = useSockets(gate);
const [OK, OVER] = ['forwarded', 'RATE_LIMIT_EXCEEDED'];
const [QUOTE, ORDER] = [op('quote'), op('order')];

/** How many sockets have a counter in an object's storage. */
async function socketsStoredIn(object) {
  const pages = await gate.call('LIMITER', object, 'query', 'SELECT body FROM pages_v1');
  return new Set(JSON.stringify(pages).match(/(?<=\+connection [^"]*)[\da-f-]{36}/g)).size;
}

async function expectStored(object, count) {
  expect(
    await until(
      () => socketsStoredIn(object),
      (stored) => stored === count,
      4000,
    ),
  ).toBe(count);
}

test("closed sockets' counters go, and an open one's and the account's stay through an eviction", async () => {
  const key = await gate.createKey();
  const object = `account:${key.account}`;
  const sockets = await inTurn(30, async () => {
    const socket = await connect(key);
    expect(await outcomes(socket, QUOTE, op('spend'))).toEqual([OK, OK]);
    return socket;
  });
  const [staying] = sockets.splice(3, 1);
  expect(await outcomes(staying, ORDER, ORDER, ORDER, ORDER)).toEqual([OK, OK, OK, OK]);
  await expectStored(object, 30);
  for (const [index, { client, origin }] of sockets.entries())
    [() => client.close(), () => client.terminate(), () => origin.close()][index % 3]();
  await expectStored(object, 1);
  await gate.object(key, 'crash').catch(() => {});
  expect(await outcomes(staying, QUOTE, QUOTE, ORDER, ORDER)).toEqual([OK, OVER, OK, OVER]);
  await expectStored(object, 1);
});

test('messages just before a close are held to the limit, and leave no counter', async () => {
  const key = await gate.createKey();
  const socket = await connect(key);
  await outcomes(socket, QUOTE);
  await gate.moveLimiter(100);
  for (let count = 0; count < 600; count++) socket.client.send(QUOTE);
  socket.client.close();
  await socket.origin.ended;
  expect(socket.origin.received).toHaveLength(2);
  await expectStored(`account:${key.account}`, 0);
});

test.each([
  ['the next socket opens', (key) => connect(key)],
  ["the account's alarm runs", (key) => gate.object(key, 'runAlarm')],
])("a vanished socket's counters go with its lapsed slot, when %s", async (_, act) => {
  const key = await gate.createKey();
  await outcomes(await connect(key), QUOTE, ORDER);
  await gate.relay((await gate.counts()).relays[0], 'crash').catch(() => {});
  await gate.advance(HOUR);
  await expectStored(`account:${key.account}`, 1);
  await act(key);
  await expectStored(`account:${key.account}`, 0);
});

test('a socket that renews its slot late keeps its counters', async () => {
  const socket = await connect(await gate.createKey());
  await outcomes(socket, QUOTE, QUOTE);
  await gate.advance(HOUR);
  await ticked();
  expect(await outcomes(socket, QUOTE)).toEqual([OVER]);
});

test("a login drops the address's counters, and the account's go with the slot that it takes", async () => {
  const routes = [
    { match: 'GET /v1/ws', public: true, stream: true },
    onOp('login', {
      login: { key: 'body.key', accepted: 'response.body.ok' },
      limits: [limit(3, MONTH, { per })],
    }),
  ];
  const key = await gate.keyUnder(policy({ routes, anonymous: { limits: [limit(9, 60)] } }));
  const socket = await connect(undefined, { ip: '192.0.2.7' });
  await outcomes(socket, op('login', 1, { key: key.key }));
  await expectStored('address:192.0.2.7', 1);
  socket.origin.send('{"ok":true}');
  await Promise.all([expectReceived(socket.client, 1), expectStored('address:192.0.2.7', 0)]);
  await outcomes(socket, QUOTE);
  await expectStored(`account:${key.account}`, 1);
  await gate.relay((await gate.counts()).relays[0], 'crash').catch(() => {});
  await gate.advance(HOUR);
  await gate.object(key, 'inspect', []);
  await expectStored(`account:${key.account}`, 0);
});

test('under signed keys, they go from the second set too', async () => {
  const key = await gate.keyUnder(policy({ signed_keys: true }));
  const socket = await connect(key, { ip: '203.0.113.9' });
  await outcomes(socket, QUOTE);
  await expectStored(`unproven:${key.id}`, 1);
  socket.client.close();
  await expectStored(`unproven:${key.id}`, 0);
});

/** A relay whose alarm has been set, with a table in its storage by which to tell that all has been deleted. */
async function silentRelay() {
  const key = await gate.createKey();
  const socket = await connect(key);
  const [relay] = (await gate.counts()).relays;
  await gate.advance(60_000);
  const storage = () => gate.relay(relay, 'storage');
  await until(storage, ({ alarm }) => alarm === gate.now);
  await gate.relay(relay, 'mark');
  return { key, socket, relay, storage };
}

test("a relay's alarm deletes nothing, and its close deletes all", async () => {
  const { key, socket, relay, storage } = await silentRelay();
  await gate.relay(relay, 'runAlarm');
  expect(await storage()).toEqual({ tables: ['mark'], alarm: gate.now + 60_000 });
  socket.client.close();
  expect(await until(storage, ({ tables }) => tables.length === 0, 4000)).toEqual({
    tables: [],
    alarm: null,
  });
  await expectSlots(gate, key, 0);
});

test('a relay that is busy again keeps a distant alarm, which clears it away after a restart', async () => {
  const { socket, relay, storage } = await silentRelay();
  await outcomes(socket, ORDER);
  await gate.relay(relay, 'runAlarm');
  expect((await storage()).alarm).toBe(gate.now + 24 * HOUR);
  await passRenewals(gate);
  await gate.advance(24_000);
  await until(storage, ({ alarm }) => alarm === gate.now);
  await gate.relay(relay, 'crash').catch(() => {});
  await gate.relay(relay, 'runAlarm');
  expect(await storage()).toEqual({ tables: [], alarm: null });
});
