import { mkdirSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { createAdmin } from '../../../src/gateway/admin/app.ts';
import { useSockets } from '../../streams/sockets.ts';
import { limit, policyOf, SERVICE_TOKEN, useGateway } from '../../support/gateway.ts';
import { inTurn, until } from '../../support/http.ts';

const gate = useGateway();
const connect = useSockets(gate);

test('metrics cover every isolate after traffic stops, with labels from the policy only', async () => {
  const routes = [{ name: 'a "quoted"\\name', match: 'POST /order', lane: 'order' }];
  const key = await gate.keyUnder(policyOf([limit(3, 60), limit(2, 60, { shadow: true })], { routes }));
  await inTurn(5, (n) => gate.send(key, 'POST /order', { isolate: `${n % 2}` }));
  await inTurn(3, (n) => gate.send(`unknown-${n}`, `GET /random/${n}`));
  await gate.send(undefined, 'GET /v1/keys/tiers');
  const { client, origin } = await connect(key);
  client.close();
  await origin.ended;
  await gate.fail({ limiter: 1 });
  await gate.send(key);

  const expected = [
    'headgate_requests_total{outcome="admitted",tier="base",lane="order",route="a \\"quoted\\"\\\\name"} 3',
    'headgate_requests_total{outcome="refused",tier="base",lane="order",route="a \\"quoted\\"\\\\name"} 2',
    'headgate_requests_total{outcome="unauthorized",tier="none",lane="standard",route="(unlisted)"} 3',
    'headgate_requests_total{outcome="unavailable",tier="base",lane="standard",route="(unlisted)"} 1',
    'headgate_shadow_refusals_total{tier="base",lane="order",route="a \\"quoted\\"\\\\name"} 1',
    'headgate_limiter_failures_total{lane="standard"} 1',
    'headgate_streams_opened_total{tier="base"} 1',
    'headgate_streams_closed_total{reason="peer"} 1',
    'headgate_decision_duration_seconds_count 10',
  ];
  const scrape = async () => (await gate.admin('GET /metrics', undefined, SERVICE_TOKEN)).text.split('\n');
  const lines = await until(
    () => gate.hurryUsage().then(scrape),
    (seen) => expected.every((line) => seen.includes(line)),
  );
  expect(lines).toEqual(expect.arrayContaining(expected));
  expect((await gate.admin('GET /metrics', undefined, '')).status).toBe(401);
  // For promtool, which CI runs on it.
  mkdirSync('.wrangler/test', { recursive: true });
  writeFileSync('.wrangler/test/metrics.txt', lines.join('\n'));
});

test('the OpenAPI document describes every route, from the schemas that validate them', async () => {
  await gate.usePolicy({ extends: 'trading', governors: { clob: {} } });
  const document = (await gate.admin('GET /openapi.json')).json;
  const described = Object.entries(document.paths).flatMap(([path, methods]) =>
    Object.keys(methods).map((method) => `${method.toUpperCase()} ${path}`),
  );
  const served = createAdmin({})
    .routes.filter(({ method }) => method !== 'ALL')
    .map(({ method, path }) => `${method} ${path.replace(/:(\w+)/g, '{$1}').replace(/\/$/, '')}`);
  const outside = [
    'GET /v1/keys/tiers',
    'GET /v1/keys/usage',
    'GET /internal/health/ratelimitgovernor',
    'POST /_gate/governors/{name}/proxy/{path}',
  ];
  expect(served.length).toBeGreaterThan(25);
  expect(described).toEqual(expect.arrayContaining([...served, ...outside]));

  const { properties } = document.paths['/_gate/keys'].post.requestBody.content['application/json'].schema;
  expect(properties.name.maxLength).toBe(200);
  for (const [, name] of JSON.stringify(document).matchAll(/#\/components\/schemas\/(\w+)/g))
    expect(document.components.schemas).toHaveProperty(name);
  for (const line of described.filter(
    (line) => line.includes('/_gate/') && !/_gate\/(health|console)/.test(line),
  )) {
    expect(
      (await gate.admin(line.replace('/_gate', '').replace(/{\w+}/g, 'clob'), undefined, '')).status,
      line,
    ).toBe(401);
  }
});

test("control characters in a route's name are spelt out, and no two names come out alike", async () => {
  const names = ['a\r\x1b[2J\0\x7f\x9b\u2028\n', 'b\r', 'b\\u000d'];
  const routes = names.map((name, index) => ({ name, match: `GET /${index}` }));
  const key = await gate.keyUnder(policyOf([limit(9, 60)], { routes }));
  await inTurn(3, (index) => gate.send(key, `GET /${index}`, { isolate: 'admin' }));
  const { text } = await gate.admin('GET /metrics');
  expect(text.replaceAll('\n', '')).not.toMatch(/[^ -~]/);
  for (const label of [
    String.raw`a\\u000d\\u001b[2J\\u0000\\u007f\\u009b\\u2028\n`,
    String.raw`b\\u000d`,
    String.raw`b\\u005cu000d`,
  ])
    expect(text).toContain(`route="${label}"} 1`);
});
