import { Hono } from 'hono';
import { expect, test } from 'vitest';
import { rateLimit } from '../../src/sdk/remote/index.ts';
import { limit, policyOf, SERVICE_TOKEN, useGateway } from '../support/gateway.ts';

const gate = useGateway();
const routes = [
  { match: 'GET /open', public: true, limits: [limit(100, 60)] },
  { match: 'GET /free', lane: 'exempt' },
];
const headersAt = (path) => (path === '/own' ? { 'cache-control': 'public, max-age=5' } : {});

const proxy = () => async (key, path) => {
  gate.origin.handler = (request, response) => response.writeHead(200, headersAt(request.url)).end();
  return (await gate.send(key, `GET ${path}`)).headers['cache-control'];
};

function remote(policy, options = {}) {
  const app = new Hono()
    .use(rateLimit({ url: gate.url, token: SERVICE_TOKEN, policy, timeoutMs: 30_000, ...options }))
    .get('*', (c) => c.text('', 200, headersAt(c.req.path)));
  return async (key, path) => {
    const { headers } = await app.request(path, { headers: key && { 'x-api-key': key.key } });
    return headers.get('cache-control') ?? undefined;
  };
}

test.each([
  ['the proxy', proxy, {}],
  ['the proxy under signed keys', proxy, { signed_keys: true }],
  ['headgate/remote', remote, {}],
  ['headgate/remote under signed keys', remote, { signed_keys: true }],
  [
    'headgate/remote in an outage',
    (policy) => remote(policy, { fetch: () => Promise.reject(new Error('down')) }),
    { on_failure: 'open' },
  ],
])("%s makes an identified caller's response private, unless it says otherwise", async (_, open, rest) => {
  const policy = policyOf([limit(100, 60)], { routes, ...rest });
  const key = await gate.keyUnder(policy);
  const cacheControl = open(policy);
  expect(await cacheControl(key, '/data')).toBe('private');
  expect(await cacheControl(key, '/free')).toBe('private');
  expect(await cacheControl(key, '/own')).toBe('public, max-age=5');
  expect(await cacheControl(undefined, '/open')).toBeUndefined();
});
