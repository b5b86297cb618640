import { expect, test } from 'vitest';
import { SIGNED, testEveryVenue, times, useVenue } from './venue.ts';

const BTC = { instId: 'BTC-USDT' };
const op = (name, id = 1, args = [BTC]) => ({ id: `${id}`, op: name, args });
const batchOf = (name, size) => op(name, 1, Array(size).fill(BTC));
const subscribe = (id) => op('subscribe', id, [{ channel: 'orders' }]);

const okx = {
  path: '/ws/v5/private',
  keyHeader: 'ok-access-key',
  proof: 'POST /api/v5/trade/mass-cancel',
  login: (apiKey, sign) => ({ op: 'login', args: [{ apiKey, sign }] }),
  order: (id) => op('order', id),
  cancel: (id) => op('cancel-order', id),
  placing: [
    ...['order', 'amend-order', 'batch-orders', 'batch-amend-orders', 'something-new'].map((name) =>
      op(name),
    ),
    batchOf('batch-orders', 2),
    batchOf('batch-amend-orders', 2),
  ],
  cancelling: [op('cancel-order'), batchOf('batch-cancel-orders', 2), op('mass-cancel'), 'ping'],
  answer(message) {
    if (message === 'ping') return 'pong';
    const { id, op, args } = message;
    if (op.endsWith('subscribe')) return { id, event: op, arg: args[0] };
    if (op !== 'login') return { id, op, data: [{ sCode: '0' }], code: '0', msg: '' };
    return args[0].sign === SIGNED
      ? { event: 'login', code: '0', msg: '' }
      : { event: 'error', code: '60009', msg: 'Login failed.' };
  },
};
const venue = useVenue('okx', okx);
const { gate, open, account, trader } = venue;

testEveryVenue(venue, okx);

test('a cancel passes a flood, whose orders are refused with their ids', async () => {
  const { replies, forwarded } = await (await trader()).send(...times(300, okx.order), okx.cancel('out'));
  expect(forwarded).toEqual([...times(60, okx.order), okx.cancel('out')]);
  expect(replies).toContainEqual({ id: '60', op: 'order', data: [], code: '50011', msg: expect.any(String) });
});

test("an instrument's 60 orders and 300 in batches are shared with REST", async () => {
  const { rest, passed } = await trader();
  await rest('POST /api/v5/trade/order', BTC);
  expect(await passed(batchOf('batch-orders', 1), ...times(60, okx.order))).toBe(59);
  // A socket's fields in a request's body do not give it another counter.
  expect((await rest('POST /api/v5/trade/order', { ...op('order', 1, [{}]), ...BTC })).status).toBe(429);
  await rest('POST /api/v5/trade/batch-orders', Array(20).fill(BTC));
  expect(await passed(...times(15, () => batchOf('batch-orders', 20)))).toBe(14);
});

test("instIdCode names the instrument where it is given, and the sub-account's 1,000 hold across instruments", async () => {
  const { passed, refusalOf } = await trader();
  expect(await passed(...times(61, (n) => op('order', n, [{ instIdCode: 7, instId: `${n}` }])))).toBe(60);
  const batch = (instIdCode) => op('batch-orders', 1, Array(20).fill({ instIdCode }));
  expect(await passed(...times(47, batch))).toBe(47);
  expect((await refusalOf(okx.order(1))).code).toBe('50061');
});

test('an instIdCode of null leaves the instruments apart', async () => {
  const { passed } = await trader();
  expect(await passed(...times(61, (n) => op('order', n, [{ instIdCode: null, instId: `${n}` }])))).toBe(61);
});

test('each connection has 480 subscriptions an hour', async () => {
  const { passed, refusalOf, key } = await trader();
  expect(await passed(...times(480, subscribe))).toBe(480);
  expect(await refusalOf(subscribe('a'))).toMatchObject({ id: 'a', event: 'error', code: '60014' });
  expect(await (await open()).passed(okx.login(key, SIGNED), subscribe(1))).toBe(2);
});

test("a ping too many is refused in OKX's form", async () => {
  const { replies } = await (await open()).send(...times(20, () => 'ping'));
  expect(replies).toContainEqual({ event: 'error', code: '60014', msg: expect.any(String) });
});

test('a stranger may ping and subscribe, and may not log in with several accounts', async () => {
  const { key } = await account();
  const { passed, refusalOf } = await open();
  expect(await passed('ping', subscribe(1))).toBe(2);
  const args = [{ apiKey: key }, { apiKey: 'own', sign: SIGNED }];
  expect(await refusalOf({ op: 'login', args })).toMatchObject({ event: 'error', code: '60009' });
  expect(await refusalOf(okx.order(5))).toMatchObject({ id: '5', code: '60011' });
});

test('spread orders share 20 with REST, apart from amends, and stop at the kill switch', async () => {
  const { rest, passed, send } = await trader({ path: '/ws/v5/business' });
  await rest('POST /api/v5/sprd/order', {});
  expect(await passed(...times(20, (n) => op('sprd-order', n)), op('sprd-amend-order'))).toBe(20);
  await gate.admin('PUT /kill-switch', { active: true });
  await gate.advance(60_000);
  const cancels = [op('sprd-cancel-order'), op('sprd-mass-cancel')];
  expect((await send(op('sprd-order'), op('sprd-amend-order'), ...cancels)).forwarded).toEqual(cancels);
});
