// What a cancel on a socket may be kept waiting for.
import { expect, test } from 'vitest';
import { limit, useGateway } from '../../support/gateway.ts';
import { until } from '../../support/http.ts';
import { useSockets } from '../sockets.ts';
import { exchange, onOp, op, outcomes, repeated, tradingPolicy } from './trading.ts';

const HANG_MS = 10_001;
const gate = useGateway(tradingPolicy());
const connect = useSockets(gate);
const [OK, OVER, UNAVAILABLE] = ['forwarded', 'RATE_LIMIT_EXCEEDED', 'LIMITER_UNAVAILABLE'];
const [ORDER, SHARED, CANCEL] = [op('order'), op('shared'), op('cancel')];

async function open({ most = 100, lane = 'order', ...rest } = {}) {
  const routes = [onOp('shared', { lane, limits: [limit(most, 60, { per: 'gateway' })] })];
  const key = await gate.keyUnder(tradingPolicy({ routes, ...rest }));
  return { key, socket: await connect(key) };
}

const tierLeft = async (key) =>
  (await gate.admin(`GET /keys/${key.id}/usage`)).json.limits.find(({ name }) => name === 'tier-60s')
    .remaining;

test('an order that a gateway limit refuses is answered without waiting for its give-back', async () => {
  const { key, socket } = await open({ most: 1 });
  expect(await outcomes(socket, SHARED)).toEqual([OK]);
  await gate.fail({ adjust: 'hang' });
  expect(await outcomes(socket, SHARED, CANCEL)).toEqual([OVER, OK]);
  // The give-back would have missed its deadline, had the reply waited for it.
  expect(await gate.logs()).not.toContainEqual(expect.objectContaining({ event: 'limiter_unavailable' }));
  await gate.hurry(HANG_MS);
  await until(
    () => tierLeft(key),
    (left) => left === 4,
  );
});

test.each(['order', 'standard'])(
  'a message in the %s lane that a cancel has waited for is refused, given back and never forwarded',
  async (lane) => {
    const { key, socket } = await open({ lane, on_failure: 'open' });
    await gate.fail({ shared: 'hang' });
    const late = op('shared', 7);
    expect(await exchange(socket, late, ORDER, CANCEL)).toMatchObject({
      forwarded: [ORDER, CANCEL],
      replies: [{ id: 7, code: UNAVAILABLE }],
    });
    await gate.hurry(HANG_MS);
    await until(
      () => tierLeft(key),
      (left) => left === 4,
    );
    expect([socket.origin.received.length, socket.client.received.length]).toEqual([2, 1]);
    const calls = async () => (await gate.admin(`GET /keys/${key.id}/usage`)).json.calls;
    const isLate = ({ route }) => route === 'ws-shared';
    const counted = await until(
      () => gate.hurryUsage().then(calls),
      (all) => all.some(isLate),
    );
    expect(counted.find(isLate).outcome).not.toBe('admitted');
  },
);

test('an order that is withdrawn while it waits for the kill switch is not charged', async () => {
  const { socket } = await open({ on_failure: 'open' });
  await gate.fail({ switchboard: 'hang' });
  expect(await exchange(socket, ORDER, CANCEL)).toMatchObject({ forwarded: [CANCEL], codes: [UNAVAILABLE] });
  expect(await outcomes(socket, ...repeated(6, ORDER))).toEqual([...repeated(5, OK), OVER]);
});

test('with no cancel behind it, an order waits for its decision', async () => {
  const { socket } = await open({ on_failure: 'open' });
  await gate.fail({ shared: 'hang' });
  expect((await exchange(socket, CANCEL, SHARED, ORDER)).forwarded).toEqual([CANCEL, SHARED, ORDER]);
});
