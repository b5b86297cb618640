// The lanes' guarantees, under what Cloudflare has and a local runtime lacks.
import { beforeEach, describe, expect, test } from 'vitest';
import { useGateway } from '../support/gateway.ts';
import { inTurn, statuses, tally, times, until } from '../support/http.ts';

const gate = useGateway();
const ORDER = 'POST /v1/orders';
const CANCEL = 'DELETE /v1/orders/0xabc';
const CANCEL_ALL = 'DELETE /v1/orders/cancel-all';
const HEARTBEAT = 'POST /v1/orders/heartbeat';

const served = (line) => gate.origin.seen.filter(({ method, url }) => `${method} ${url}` === line);
const delivered = (line, count = 1) =>
  until(
    () => served(line),
    (seen) => seen.length >= count && seen.every(({ body }) => body !== undefined),
    3000,
  );

let deploys = 0;
const redeploy = () => gate.redeploy({ POLICY: `{ "extends": "trading" } // ${++deploys}` });

/** How each condition is set up, and what happens between a test's steps. */
const CONDITIONS = {
  'a far limiter': { start: () => gate.moveLimiter(150), between: () => {} },
  'an env that changes': { start: () => {}, between: redeploy },
  'both, and clients that hang up': {
    start: () => gate.moveLimiter(150),
    async between() {
      await redeploy();
      await gate.sendAndHangUp(await gate.createKey(), ORDER, ({ calls }) => calls > 0);
    },
  },
};

describe.each(Object.entries(CONDITIONS))('with %s', (_name, { start, between }) => {
  let key: { key: string };
  const step = async (count, line) => {
    await between();
    return tally(await times(count, () => gate.send(key, line)));
  };
  const expectExitsToPass = async () => {
    expect(await step(2, CANCEL)).toEqual({ 200: 2 });
    expect(await step(3, CANCEL_ALL)).toEqual({ 200: 2, 429: 1 });
    expect(await step(1, HEARTBEAT)).toEqual({ 200: 1 });
  };
  beforeEach(async () => {
    key = await gate.createKey();
    await start();
  });

  test('a flood of orders is held to its limit, and stops no exit', async () => {
    expect(await step(40, ORDER)).toEqual({ 200: 2, 429: 38 });
    expect(await step(5, ORDER)).toEqual({ 429: 5 });
    await expectExitsToPass();
  });

  test('the kill switch stops orders alone', async () => {
    await gate.admin('PUT /kill-switch', { active: true });
    expect(await step(3, ORDER)).toEqual({ 503: 3 });
    await expectExitsToPass();
  });

  test('exits pass while the limiter is down', async () => {
    await gate.fail({ limiter: true });
    expect(await step(3, ORDER)).toEqual({ 503: 3 });
    await expectExitsToPass();
  });

  test('a key that is cached can get out while D1 is down', async () => {
    await gate.send(key);
    await between();
    await gate.fail({ d1: true });
    await redeploy();
    expect((await gate.send(key, CANCEL_ALL)).status).toBe(200);
  });
});

describe.each([
  ['its key is looked up', { d1: 'slow' }, ({ queries }) => queries > 0],
  ['the limiter is asked', {}, ({ calls }) => calls > 0],
])('an exit whose client hangs up while %s', (_step, faults, reached) => {
  test.each([
    [CANCEL_ALL, undefined, {}],
    [CANCEL, undefined, {}],
    [HEARTBEAT, '{"heartbeat_id":"7"}', {}],
    ['DELETE /v1/orders/cancel-market', '{"market":"m"}', { 'transfer-encoding': 'chunked' }],
    ['DELETE /v1/orders/batch', '["0xabc"]', {}],
    ['DELETE /v1/orders/batch?large', JSON.stringify(['x'.repeat(1_000_000)]), {}],
    ['DELETE /v1/orders/cancel-market?large', 'x'.repeat(200_000), { 'transfer-encoding': 'chunked' }],
  ])('is delivered whole: %s', async (line, body, headers) => {
    const key = await gate.createKey();
    await gate.moveLimiter(300);
    await gate.fail(faults);
    await gate.sendAndHangUp(key, line, reached, { body, headers });
    expect((await delivered(line)).map((seen) => `${seen.body}`)).toEqual([body ?? '']);
  });
});

test('an exit whose client hangs up while the origin works on it is not cut off', async () => {
  const arrived = new Promise((resolve) => (gate.origin.handler = (_request, response) => resolve(response)));
  const key = await gate.createKey();
  await gate.sendAndHangUp(key, CANCEL_ALL, () => gate.origin.seen.length > 0);
  const response = await arrived;
  // A whole request in between gives a reset the time to travel.
  gate.origin.handler = undefined;
  await gate.moveLimiter(100);
  await gate.send(key, HEARTBEAT);
  expect(response.destroyed).toBe(false);
  response.end();
});

test('an exit with a body too large to hold still streams through whole', async () => {
  const key = await gate.createKey();
  const body = 'x'.repeat(1_300_000);
  await gate.send(key, CANCEL_ALL, { body });
  await gate.send(key, CANCEL_ALL, { body, headers: { 'transfer-encoding': 'chunked' } });
  expect(served(CANCEL_ALL).map((seen) => seen.body.length)).toEqual([1_300_000, 1_300_000]);
});

test("strangers at an address, however many keys they guess, do not keep a new key's exit out", async () => {
  const key = await gate.createKey();
  const guess = (n) => gate.send(`guessed-key-${n}`, CANCEL_ALL);
  expect(tally(await inTurn(60, guess))).toEqual({ 401: 60 });
  await gate.counts();
  const [exit, ...guesses] = await times(60, (n) => (n === 0 ? gate.send(key, CANCEL_ALL) : guess(100 + n)));
  expect([exit.status, new Set(statuses(guesses))]).toEqual([200, new Set([401])]);
  expect((await gate.counts()).queries).toBeLessThanOrEqual(3);
});
