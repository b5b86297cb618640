import 'reflect-metadata';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { AsciiSession, EmptyLogFactory, SessionLauncher } from 'jspurefix';
import { expect, onTestFinished, test } from 'vitest';
import { unstable_readConfig } from 'wrangler';
import { parsePolicy } from '../../../src/engine/policy/parse.ts';
import { limit, useGateway } from '../../support/gateway.ts';
import { until } from '../../support/http.ts';
import { expectCutAsStalled, expectEnded, expectSlots, numbered, passRenewals, ticked } from '../sockets.ts';
import { fix } from './messages.ts';

async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}

const gatewayPort = await freePort();
const gate = useGateway('trading', { connectHandlers: [{ protocol: 'tcp', port: gatewayPort }] });
const policyFor = (port, fields = {}, rest = {}) => ({
  extends: 'polymarket-us',
  fix: { acceptor: `127.0.0.1:${port}`, ...fields },
  ...rest,
});
const logon = (key, sender = 'BOT') => fix(`35=A|49=${sender}|56=VENUE|34=1|553=user|554=${key.key}`);

/** Keeps what a socket receives. */
function recording(socket) {
  socket.bytes = Buffer.alloc(0);
  socket.ended = new Promise((resolve) =>
    socket.on('close', () => resolve(socket.bytes.toString('latin1').replaceAll('\x01', '|'))),
  );
  onTestFinished(() => socket.destroy());
  return socket
    .on('error', () => {})
    .on('data', (chunk) => (socket.bytes = Buffer.concat([socket.bytes, chunk])));
}

function dial(...messages) {
  const socket = recording(connect(gatewayPort, '127.0.0.1'));
  if (messages.length > 0) socket.write(Buffer.concat(messages));
  return socket;
}

async function rawAcceptor(fields, rest) {
  const peers = [];
  const server = createServer((socket) => peers.push(recording(socket))).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => server.close());
  const key = await gate.keyUnder(policyFor(server.address().port, fields, rest));
  const expectBytes = async (index, messages) => {
    const expected = Buffer.concat(messages);
    await until(
      () => peers[index]?.bytes.length,
      (length) => length >= expected.length,
    );
    expect(peers[index].bytes.toString('latin1')).toBe(expected.toString('latin1'));
  };
  return { key, peers, expectBytes };
}

test('an open session follows a live policy', async () => {
  const { key, peers, expectBytes } = await rawAcceptor();
  const client = dial(logon(key));
  await expectBytes(0, [logon(key)]);
  await gate.admin('PUT /policy', policyFor(peers[0].localPort, { messages: [limit(2, 60)] }));
  await gate.advance(3500);
  await ticked();
  const orders = numbered(4).map((id) => fix(`35=D|11=${id}`));
  client.write(Buffer.concat(orders));
  await ticked();
  await expectBytes(0, [logon(key), ...orders.slice(0, 2)]);
});

test('a real engine at both ends logs on, is held to 300 a second without a gap, and logs out', async () => {
  const acceptorPort = await freePort();
  const key = await gate.keyUnder(policyFor(acceptorPort));
  const sessions = {};
  class Session extends AsciiSession {
    headlines = [];
    onApplicationMsg = (_type, view) => this.headlines.push(view.getString('Headline'));
    onReady = () => (sessions[this.config.description.application.type] = this);
    onLogon = () => true;
    onStopped() {}
    onDecoded() {}
    onEncoded() {}
  }
  class Launcher extends SessionLauncher {
    makeFactory = () => ({ makeSession: (config) => new Session(config) });
  }
  const describeEnd = (type, port, SenderCompId, TargetCompID) => ({
    application: {
      type,
      name: type,
      tcp: { host: '127.0.0.1', port },
      protocol: 'ascii',
      dictionary: 'qf44',
    },
    ...{
      SenderCompId,
      TargetCompID,
      Username: 'user',
      Password: key.key,
      EncryptMethod: 0,
      ResetSeqNumFlag: true,
      HeartBtInt: 30,
      BeginString: 'FIX.4.4',
    },
  });
  const acceptor = new Launcher(
    null,
    describeEnd('acceptor', acceptorPort, 'VENUE', 'BOT'),
    new EmptyLogFactory(),
  );
  const initiator = new Launcher(
    describeEnd('initiator', gatewayPort, 'BOT', 'VENUE'),
    null,
    new EmptyLogFactory(),
  );
  onTestFinished(() => [acceptor, initiator].forEach((launcher) => void launcher.stop()));
  acceptor.run();
  await until(() => acceptor.acceptorEntity, Boolean);
  const finished = initiator.run();
  await until(() => sessions.initiator, Boolean);

  for (const Headline of numbered(400))
    sessions.initiator.send('B', { Headline, LinesOfTextGrp: { NoLinesOfText: [{ Text: 'x' }] } });
  const arrived = () => sessions.acceptor.headlines.length;
  // The Logon was the first of the 300.
  expect(await until(arrived, (count) => count >= 299)).toBe(299);
  await gate.advance(1000);
  await until(arrived, (count) => count >= 400);
  expect(sessions.acceptor.headlines).toEqual(numbered(400));
  sessions.initiator.done();
  await finished;
  await expectSlots(gate, key, 0);
});

test('bytes pass unaltered both ways, and reconnecting gains nothing, though another session has its own limit', async () => {
  const { key, peers, expectBytes } = await rawAcceptor({ messages: [limit(4, 60)] });
  const orders = numbered(4).map((n) => fix(`35=D|34=${n}|96=\xff|10=000`));
  const first = dial(logon(key), orders[0], orders[1]);
  await expectBytes(0, [logon(key), orders[0], orders[1]]);
  peers[0].end('anything at all');
  expect(await first.ended).toBe('anything at all');

  dial(logon(key), orders[2], orders[3]).end();
  await expectBytes(1, [logon(key)]);
  dial(logon(key, 'OTHER'), orders[0]);
  await expectBytes(2, [logon(key, 'OTHER'), orders[0]]);
  await gate.advance(60_000);
  await expectBytes(1, [logon(key), orders[2], orders[3]]);
});

test('a bad logon gets a sound Logout with the reason, and never reaches the acceptor', async () => {
  const { key, peers, expectBytes } = await rawAcceptor({}, { tiers: { firm: { max_connections: 1 } } });
  const refused = dial(logon({ key: 'not-a-key' }));
  const text = await refused.ended;
  expect(text).toMatch(
    /^8=FIX\.4\.4\|9=\d+\|35=5\|49=VENUE\|56=BOT\|34=1\|52=\d{8}-[\d:.]{12}\|58=API_KEY_INVALID: .*\|10=\d{3}\|$/,
  );
  expect(refused.bytes).toEqual(fix(/35=5.*(?=\|10=)/.exec(text)[0]));
  expect(await dial(fix('35=D|49=BOT|56=VENUE')).ended).toContain('58=LOGON_REQUIRED');
  expect(await dial(fix('35=A|49=BOT|56=VENUE')).ended).toContain('58=API_KEY_REQUIRED');
  expect(await dial(Buffer.from('GET / HTTP/1.1\r\n')).ended).toContain('58=MALFORMED_MESSAGE');
  expect(peers).toEqual([]);

  const asUsername = fix(`35=A|49=BOT|56=VENUE|553=${key.key}|554=the-venues-own`);
  dial(asUsername);
  await expectBytes(0, [asUsername]);
  expect(await dial(logon(key)).ended).toContain('58=CONNECTION_LIMIT_EXCEEDED');
});

test('a peer that never logs on is turned away after 10 s', async () => {
  await rawAcceptor();
  const silent = dial(Buffer.from('8=FIX'));
  await ticked();
  await gate.advance(9999);
  await ticked();
  expect(silent.closed).toBe(false);
  await gate.advance(1);
  expect(await until(() => silent.closed, Boolean, 3000)).toBe(true);
  expect(await silent.ended).toContain('58=LOGON_REQUIRED: No Logon came within 10 s');
});

test.each([
  ['MALFORMED_MESSAGE', Buffer.from('garbage')],
  ['MESSAGE_TOO_LARGE', Buffer.from('8=FIX.4.4\x019=999999999\x01')],
])('%s ends the session after what came before it, and frees its slot', async (reason, bytes) => {
  const { key, peers, expectBytes } = await rawAcceptor();
  expect(await dial(logon(key), fix('35=0'), bytes).ended).toBe('');
  await expectBytes(0, [logon(key), fix('35=0')]);
  await peers[0].ended;
  await expectSlots(gate, key, 0);
  expect(await gate.logs()).toContainEqual(expect.objectContaining({ event: 'stream_ended', reason }));
});

test('an initiator that reads nothing for 30 s is cut off', async () => {
  const { key, peers, expectBytes } = await rawAcceptor();
  dial(logon(key)).pause();
  await expectBytes(0, [logon(key)]);
  peers[0].write(Buffer.alloc(2 ** 26));
  await expectCutAsStalled(gate);
  await peers[0].ended;
  await expectSlots(gate, key, 0);
});

test.each([
  ['resets', 100, 'resetAndDestroy'],
  ['closes', 100, 'destroy'],
  ['resets', 1200, 'resetAndDestroy'],
])(
  'an initiator that %s with %i KiB waiting can reconnect at once, and its backlog stops',
  async (_, count, leave) => {
    const { key, peers, expectBytes } = await rawAcceptor(
      { messages: [limit(5, 1)] },
      { tiers: { firm: { max_connections: 1 } } },
    );
    const orders = numbered(count).map((n) => fix(`35=D|34=${n}|58=${'x'.repeat(1000)}`));
    const initiator = dial(logon(key), ...orders);
    await expectBytes(0, [logon(key), ...orders.slice(0, 4)]);
    await until(() => initiator.writableLength === 0, Boolean);
    initiator[leave]();
    await expectSlots(gate, key, 0);
    dial(logon(key, 'AGAIN'));
    await expectBytes(1, [logon(key, 'AGAIN')]);
    await gate.advance(1000);
    await expectBytes(0, [logon(key), ...orders.slice(0, 9)]);
    await gate.hurry(10_000);
    expect(await until(() => peers[0].closed, Boolean)).toBe(true);
  },
);

test("the acceptor's last words reach an initiator that has stopped sending, but are not awaited for long", async () => {
  const { key, peers, expectBytes } = await rawAcceptor();
  const initiator = dial(logon(key));
  await expectBytes(0, [logon(key)]);
  peers[0].allowHalfOpen = true;
  initiator.end();
  await once(peers[0], 'end');
  // This wait is on a timer of the runtime's, which the test's clock does not move.
  setTimeout(() => peers[0].write('goodbye'), 700);
  expect(await until(() => initiator.closed, Boolean, 8000)).toBe(true);
  expect(await initiator.ended).toBe('goodbye');
});

test('more than is read ahead arrives whole and in order', async () => {
  const { key, expectBytes } = await rawAcceptor({ messages: [limit(20, 1)] });
  const orders = numbered(39).map((n) => fix(`35=D|34=${n}|58=${'x'.repeat(100_000)}`));
  dial(logon(key), ...orders);
  await expectBytes(0, [logon(key), ...orders.slice(0, 19)]);
  await gate.advance(5000);
  await expectBytes(0, [logon(key), ...orders]);
});

test('a silent initiator is cut after idle_seconds, whatever the acceptor sends', async () => {
  const { key, peers, expectBytes } = await rawAcceptor({}, { tiers: { firm: { idle_seconds: 5 } } });
  const initiator = dial(logon(key));
  await expectBytes(0, [logon(key)]);
  await gate.advance(4999);
  peers[0].write(fix('35=0'));
  await ticked();
  expect(initiator.closed).toBe(false);
  await gate.advance(1);
  await expectEnded(gate, 'IDLE_TIMEOUT');
  await Promise.all([initiator.ended, peers[0].ended]);
});

test.each(['initiator', 'acceptor'])(
  'what the %s sends ends a session before its CPU time runs out',
  async (side) => {
    const { key, peers, expectBytes } = await rawAcceptor();
    await gate.useVars({ CPU_LIMIT_MS: '30' });
    const initiator = dial(logon(key));
    await expectBytes(0, [logon(key)]);
    if (side === 'acceptor') peers[0].write(Buffer.alloc(2 ** 22));
    else initiator.write(Buffer.concat(Array(100).fill(fix('35=0'))));
    await expectEnded(gate, 'RECONNECT_REQUIRED');
    await expectSlots(gate, key, 0);
  },
);

test('an acceptor that is down gives a Logout, and frees the slot', async () => {
  const key = await gate.keyUnder(policyFor(await freePort()));
  expect(await dial(logon(key)).ended).toContain('58=ORIGIN_UNREACHABLE');
  await expectSlots(gate, key, 0);
});

test("the example configuration has a listener, and keeps the preset's limit", () => {
  const { connect: listeners, vars } = unstable_readConfig({ config: 'examples/fix/wrangler.toml' });
  expect([listeners[0].port, parsePolicy(vars.POLICY).fix]).toEqual([
    9878,
    { acceptor: '127.0.0.1:9879', messages: [limit(300, 1)] },
  ]);
});

test("under signed keys, an unproven session takes none of the owner's slots or messages, across a renewal", async () => {
  const { key, expectBytes } = await rawAcceptor(
    { messages: [limit(3, 3600)] },
    { signed_keys: true, routes: [{ match: 'POST /prove', proves: true }] },
  );
  const messages = [logon(key), fix('35=0|34=2'), fix('35=0|34=3')];
  const forger = dial(...messages.slice(0, 2));
  await expectBytes(0, messages.slice(0, 2));
  await passRenewals(gate);
  forger.write(messages[2]);
  await expectBytes(0, messages);
  await expectSlots(gate, key, 0);

  await gate.send(key, 'POST /prove', { ip: '127.0.0.1' });
  dial(...messages);
  await expectBytes(1, messages);
  await expectSlots(gate, key, 1);
});
