import { describe, expect, onTestFinished, test } from 'vitest';
import { limit, policyOf, SERVICE_TOKEN, useGateway } from '../support/gateway.ts';
import { inTurn, startOrigin, statuses } from '../support/http.ts';

const gate = useGateway();

describe('a misconfigured gateway', () => {
  test.each([
    [{ POLICY: '{"tiers": {"a": {"limit": []}}}' }, 'tiers.a.limit: unknown field; did you mean "limits"?'],
    [{ POLICY: 'tradng' }, 'did you mean "trading"?'],
    [{ POLICY: '{"tiers": ' }, 'line 1, column 11'],
    [{ ORIGIN_URL: '' }, 'ORIGIN_URL: set it to'],
    [{ ORIGIN_URL: 'api.example.com' }, 'ORIGIN_URL: set it to'],
    [{ ORIGIN_SECRET: 'two\nlines' }, 'ORIGIN_SECRET'],
    [{ LIMITER: null }, 'LIMITER: missing'],
  ])('%o admits nothing, and tells only the operator why', async (vars, cause) => {
    const key = await gate.createKey();
    await gate.useVars(vars);
    const responses = [
      await gate.send(key),
      await gate.send(undefined, 'GET /v1/markets'),
      await gate.admin('GET /health', undefined, ''),
    ];
    for (const { status, code, text } of responses) {
      expect([status, code]).toEqual([500, 'MISCONFIGURED']);
      expect(text).not.toContain(cause.slice(0, 10));
    }
    expect(gate.origin.seen).toEqual([]);
    expect((await gate.admin('GET /health')).json.error).toContain(cause);
    expect((await gate.logs()).find(({ event }) => event === 'misconfigured').cause).toContain(cause);
  });

  test('can still revoke a key', async () => {
    const key = await gate.createKey();
    await gate.usePolicy('nonsense');
    expect((await gate.admin(`DELETE /keys/${key.id}`)).status).toBe(200);
  });
});

test('health is open to anyone, and asking often does not load D1', async () => {
  expect(statuses(await inTurn(3, () => gate.admin('GET /health', undefined, '')))).toEqual([200, 200, 200]);
  expect((await gate.counts()).queries).toBe(1);
  await gate.fail({ d1: true });
  await gate.advance(5000);
  expect((await gate.admin('GET /health', undefined, '')).status).toBe(503);
});

test('a key whose tier has left the policy gets the default tier, with a warning', async () => {
  const key = await gate.createKey({ tier: 'enterprise' });
  await gate.usePolicy(
    policyOf(
      [limit(1, 1)],
      { routes: [{ match: 'DELETE /o', lane: 'cancel' }] },
      { cancel_reserve: [limit(1, 1)] },
    ),
  );
  expect((await gate.send(key)).headers['x-ratelimit-tier']).toBe('base');
  expect(statuses([await gate.send(key), await gate.send(key, 'DELETE /o')])).toEqual([429, 200]);
  expect((await gate.logs()).filter(({ event }) => event === 'tier_missing')).toEqual([
    { event: 'tier_missing', key_id: key.id, account: key.account, tier: 'enterprise', using: 'base' },
  ]);
});

describe('with an ORIGIN service binding', () => {
  const bound = useGateway('trading', {
    serviceBindings: {
      ORIGIN: (request) =>
        new Response(`${new URL(request.url).pathname} ${request.headers.get('x-headgate-tier')}`),
    },
  });

  test('requests go to it and not to ORIGIN_URL', async () => {
    expect((await bound.send(await bound.createKey(), 'GET /bound')).text).toBe('/bound free');
    expect(bound.origin.seen).toEqual([]);
  });
});

describe('a deploy that changes only variables, under an isolate that goes on running', () => {
  test.each([(policy) => policy, JSON.stringify])(
    'changes the limits, and keeps what was spent',
    async (form) => {
      const key = await gate.keyUnder(form(policyOf([limit(2, 60)])));
      await gate.send(key);
      await gate.admin('GET /tiers');
      await gate.redeploy({ POLICY: form(policyOf([limit(5, 60)])) });
      expect((await gate.send(key)).headers['x-ratelimit-remaining']).toBe('3');
      expect((await gate.admin('GET /tiers')).json.tiers.base.limits).toEqual([limit(5, 60)]);
    },
  );

  test('and is rolled back before any admin call, gives checks the first policy again', async () => {
    const [first, second] = [policyOf([limit(2, 60)]), policyOf([limit(5, 60)])];
    const key = await gate.keyUnder(first);
    await gate.redeploy({ POLICY: second });
    await gate.send(key, undefined, { isolate: 'admin' });
    await gate.redeploy({ POLICY: first });
    const { json } = await gate.admin('POST /check', { method: 'GET', path: '/', key: key.key });
    expect(json.headers['x-ratelimit-limit']).toBe('2');
  });

  test('sends the new secret to the new origin only', async () => {
    const [key, moved] = [await gate.createKey(), await startOrigin()];
    onTestFinished(moved.close);
    await gate.send(key);
    await gate.redeploy({ ORIGIN_URL: moved.url, ORIGIN_SECRET: 'new-secret' });
    await gate.send(key);
    expect([gate.origin.seen.length, moved.seen[0].headers['x-headgate-secret']]).toEqual([1, 'new-secret']);
  });

  test.each([
    [{ POLICY: 'tradng' }, { POLICY: 'trading' }],
    [{ ORIGIN_SECRET: 'two\nlines' }, { ORIGIN_SECRET: 'one line' }],
  ])('mends %o', async (wrong, right) => {
    const key = await gate.createKey();
    const both = async () => statuses([await gate.send(key), await gate.admin('GET /health')]);
    await gate.redeploy(wrong);
    expect(await both()).toEqual([500, 500]);
    await gate.redeploy(right);
    expect(await both()).toEqual([200, 200]);
  });

  test("moves a governor's upstream", async () => {
    const moved = await startOrigin();
    onTestFinished(moved.close);
    const read = () =>
      gate.send(undefined, 'GET /_gate/governors/g/proxy/book', {
        headers: { 'x-headgate-token': SERVICE_TOKEN },
      });
    for (const { url, seen } of [gate.origin, moved]) {
      await gate.redeploy({ POLICY: { extends: 'trading', governors: { g: { upstream: url } } } });
      await read();
      expect(seen.map(({ url, headers }) => [url, headers['cache-control']])).toEqual([
        ['/book', 'no-cache'],
      ]);
    }
  });
});
