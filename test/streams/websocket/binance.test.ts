import { expect, test } from 'vitest';
import { SIGNED, testEveryVenue, times, useVenue } from './venue.ts';

const call = (method, id = 1, params = undefined) => ({ id, method, params });
const calls = (names) => names.split(' ').map((name) => JSON.parse(JSON.stringify(call(name))));
const signedBy = (apiKey, method = 'order.place') => call(method, 1, { apiKey, signature: SIGNED });

const binance = {
  path: '/ws-api/v3',
  keyHeader: 'x-mbx-apikey',
  proof: 'DELETE /api/v3/openOrders',
  login: (apiKey, signature) => call('session.logon', 'in', { apiKey, signature }),
  order: (id) => call('order.place', id, { symbol: 'BTCUSDT' }),
  cancel: (id) => call('order.cancel', id, { symbol: 'BTCUSDT' }),
  placing: calls(
    'order.place v3/order.place order.cancelReplace order.amend.keepPriority sor.order.place orderList.place orderList.place.oco orderList.place.oto orderList.place.otoco orderList.place.opo orderList.place.opoco something.new',
  ),
  cancelling: calls('order.cancel v3/order.cancel orderList.cancel openOrders.cancelAll'),
  answer({ id, method, params }) {
    if (method !== 'session.logon') return { id, status: 200, result: { apiKey: null } };
    return params.signature === SIGNED
      ? { id, status: 200, result: { apiKey: params.apiKey } }
      : { id, status: 400, error: { code: -1022, msg: 'Signature for this request is not valid.' } };
  },
};
const venue = useVenue('binance', binance);
const { gate, open, account, trader } = venue;

testEveryVenue(venue, binance);

test('a cancel passes a flood, whose orders are refused with their ids and count with those over REST', async () => {
  const { rest, send } = await trader();
  await rest('POST /api/v3/orderList/otoco');
  const { replies, forwarded } = await send(...times(300, binance.order), binance.cancel('out'));
  expect(forwarded).toEqual([...times(97, binance.order), binance.cancel('out')]);
  expect(replies).toContainEqual({
    id: 97,
    status: 429,
    error: { code: -1015, msg: expect.any(String), data: { retryAfter: gate.now + 10_000 } },
  });
  expect((await rest('POST /api/v3/order')).json.code).toBe(-1015);
});

test.each([
  ['ping', undefined, 1],
  ['depth', { limit: 101 }, 25],
  ['ticker.24hr', undefined, 80],
  ['ticker.price', { symbol: 'A' }, 2],
  ['ticker', { symbols: ['A', 'B'] }, 8],
  ['openOrders.status', undefined, 80],
  ['v3/openOrders.status', { symbol: 'A' }, 6],
  ['myTrades', { orderId: 1 }, 5],
  ['userDataStream.subscribe', undefined, 2],
  ['ticker', { symbols: [] }, 4],
  ['openOrders.status', { symbol: '' }, 80],
  ['executionRules', undefined, 40],
  ['executionRules', { symbols: ['A', 'B'] }, 4],
  ['referencePrice', { symbol: 'A' }, 2],
  ['blockTrades.historical', { symbol: 'A' }, 25],
  ['myPreventedMatches', { preventedMatchId: 1 }, 2],
  ['order.test', { computeCommissionRates: true }, 20],
  // Many clients send `null` for a parameter that is not set.
  ['depth', { limit: null }, 5],
  ['ticker.price', { symbol: null }, 4],
  ['ticker.24hr', { symbol: null, symbols: null }, 80],
  ['ticker', { symbol: 'A', symbols: null }, 4],
  ['openOrders.status', { symbol: null }, 80],
  ['myTrades', { orderId: null }, 20],
  ['order.test', { computeCommissionRates: null }, 1],
  ['myPreventedMatches', { orderId: null }, 2],
  ['executionRules', { symbol: null, symbols: null }, 40],
  ['order.place', { symbol: 'A' }, 0],
  ['order.cancel', { symbol: 'A' }, 0],
])("%s with %j takes %i of the address's weight over REST", async (method, params, weight) => {
  const { rest, passed } = await trader();
  expect(await passed(call(method, 1, params))).toBe(1);
  // Connecting and logging on weigh 2 each, and this request 1.
  expect((await rest('GET /api/v3/time')).headers['x-mbx-used-weight-1m']).toBe(`${weight + 5}`);
});

test("a public request's success under the logon's id does not log on", async () => {
  const { key } = await account();
  const { client, origin } = await open();
  origin.removeAllListeners('message').on('message', (data) => {
    const message = JSON.parse(data);
    if (message.method === 'session.logon')
      for (const asked of [call('session.status', 'in'), message])
        origin.send(JSON.stringify(binance.answer(asked)));
  });
  client.send(JSON.stringify(binance.login(key, 'forged')));
  expect(await client.ended).toEqual([1008, 'LOGIN_REJECTED']);
});

test('a request with its own apiKey is refused on a socket without a key', async () => {
  const { key } = await account();
  const { refusalOf } = await open();
  expect(await refusalOf(signedBy(key))).toMatchObject({ id: 1, status: 401, error: { code: -1002 } });
});

test("on a socket that was opened with a key, it counts if it is that key's, and is refused if another's", async () => {
  const [{ key, rest }, other] = [await account(), await account()];
  const { passed, refusalOf } = await open({ headers: { 'x-mbx-apikey': key } });
  expect(await passed(signedBy(key))).toBe(1);
  expect((await rest('POST /api/v3/order')).headers['x-mbx-order-count-10s']).toBe('2');
  expect(await refusalOf(signedBy(other.key))).toMatchObject({ status: 401, error: { code: -2015 } });
  expect(await passed(binance.login(other.key, SIGNED))).toBe(0);
});

test('after session.logon, only a cancel may have an apiKey', async () => {
  const { key, send } = await trader();
  const cancel = signedBy(key, 'order.cancel');
  expect((await send(signedBy(key), cancel)).forwarded).toEqual([cancel]);
});
