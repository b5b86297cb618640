import { once } from 'node:events';
import { expect } from 'vitest';
import { WebSocket } from 'ws';
import { inTurn, until } from '../../support/http.ts';

const RENEW_EVERY_MS = 18_000;

const call = (gate, action, { key }, rest = {}) =>
  gate.admin(`POST /streams/${action}`, { key, method: 'GET', path: '/v1/feed', ...rest });

/** Gives the open socket, or the code of its refusal. */
export function connect(gate, { key }, path = '/v1/ws', ip = '192.0.2.1') {
  const headers = { 'x-api-key': key, 'cf-connecting-ip': ip };
  const socket = new WebSocket(`${gate.url.replace('http', 'ws')}${path}`, { headers });
  return new Promise((resolve, reject) => {
    socket.on('open', () => resolve({ socket })).on('error', reject);
    socket.on('unexpected-response', (_, response) =>
      resolve({ code: response.resume().headers['x-headgate-code'] }),
    );
  });
}

async function echo(socket, text) {
  socket.send(text);
  expect(`${(await once(socket, 'message'))[0]}`).toBe(text);
}

async function closeAndFreeSlot(gate, key, socket) {
  socket.close();
  const report = await until(
    () => gate.admin(`GET /keys/${key.id}/usage`),
    ({ connections }) => connections.open === 0,
  );
  expect(report.connections.open).toBe(0);
}

/** Sends each as a message's `op`. Gives that back if the origin echoed it, and otherwise the refusal's code. */
export const trade = (socket, ops) =>
  inTurn(ops.length, async (n) => {
    socket.send(JSON.stringify({ op: ops[n] }));
    const { op, code } = JSON.parse((await once(socket, 'message'))[0]);
    return code ?? op;
  });

const slot = {
  name: 'a slot is held until its holder releases it',
  async store(gate) {
    const key = await gate.createKey();
    return { key, slot: (await call(gate, 'open', key)).slot };
  },
  async verify(gate, { key, slot }) {
    expect((await connect(gate, key)).code).toBe('CONNECTION_LIMIT_EXCEEDED');
    expect(await call(gate, 'renew', key, { slot })).toMatchObject({ renewed: true });
    await gate.admin('POST /streams/release', { slot });
    expect(await call(gate, 'open', key)).toMatchObject({ allowed: true });
  },
};

const grant = {
  name: 'message quota that was set aside is settled for what was used',
  async store(gate) {
    const key = await gate.createKey();
    const drawn = await call(gate, 'draw', key, { waiting: 20, ahead: 10 });
    expect(drawn).toMatchObject({ admitted: 20, grant: { count: 10 } });
    return { key, id: drawn.grant.id };
  },
  async verify(gate, { key, id }) {
    const drawn = await call(gate, 'draw', key, { waiting: 100, settled: [{ id, used: 4 }] });
    expect(drawn.admitted).toBe(100 - 20 - 4);
  },
};

const webSocket = {
  name: 'a WebSocket takes a slot, spends the last of its quota, and frees the slot',
  async store(gate) {
    const key = await gate.createKey();
    await call(gate, 'draw', key, { waiting: 99 });
    return key;
  },
  async verify(gate, key) {
    const { socket } = await connect(gate, key);
    await echo(socket, 'the hundredth');
    expect((await call(gate, 'draw', key, { waiting: 1 })).admitted).toBe(0);
    expect((await connect(gate, key)).code).toBe('CONNECTION_LIMIT_EXCEEDED');
    await closeAndFreeSlot(gate, key, socket);
  },
};

export const streams = [slot, grant, webSocket];

export const bucketGrant = {
  name: 'message quota that was set aside from a bucket is settled too',
  async store(gate) {
    const key = await gate.createKey({ tier: 'bursty' });
    const drawn = await call(gate, 'draw', key, { waiting: 20, ahead: 10 });
    expect(drawn).toMatchObject({ admitted: 20, grant: { count: 10 } });
    return { key, id: drawn.grant.id };
  },
  verify: grant.verify,
};

export const relayedSocket = {
  name: "a socket that an object relays spends the account's limits and reserve, is renewed, and frees its slot",
  async store(gate) {
    const key = await gate.createKey({ tier: 'small' });
    const { socket } = await connect(gate, key, '/v1/trade');
    expect(await trade(socket, ['order', 'cancel'])).toEqual(['order', 'cancel']);
    await closeAndFreeSlot(gate, key, socket);
    return key;
  },
  async verify(gate, key) {
    const { socket } = await connect(gate, key, '/v1/trade');
    expect((await connect(gate, key, '/v1/trade')).code).toBe('CONNECTION_LIMIT_EXCEEDED');
    // A socket's first renewal only checks its key. It comes on the next tick of the real clock.
    await gate.advance(RENEW_EVERY_MS);
    await until(gate.messagesHeard, (heard) => heard.includes('slot.checkOnly'));
    const refused = 'RATE_LIMIT_EXCEEDED';
    expect(await trade(socket, ['order', 'order', 'order'])).toEqual(['order', 'order', refused]);
    expect(await trade(socket, ['cancel', 'cancel'])).toEqual(['cancel', refused]);
    await closeAndFreeSlot(gate, key, socket);
  },
};
