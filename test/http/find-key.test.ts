import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { compilePolicy } from '../../src/engine/policy/policy.ts';
import { useSockets } from '../streams/sockets.ts';
import { IN_NODE, limit, policyOf, useGateway } from '../support/gateway.ts';

const gate = useGateway();
const connect = useSockets(gate);

const BOT = "headers.authorization.startsWith('Bot ') ? headers.authorization.substring(4) : ''";
const routes = [
  { match: 'GET /bot/:token/me' },
  { match: '* /open', public: true, limits: [limit(100, 60)] },
  {
    match: 'POST /rpc',
    name: 'cancel',
    when: "body.method == 'cancel'",
    lane: 'cancel',
    limits: [limit(100, 60)],
  },
];
const keyUnder = (key_from) => gate.keyUnder(policyOf([limit(100, 60)], { key_from, routes }));
const send = (line, headers, body) => gate.send(undefined, line, { headers, body });
const basic = (text) => ({ authorization: `Basic ${btoa(text)}` });
const padded = (fields, bytes) => JSON.stringify({ ...fields, padding: 'a'.repeat(bytes) });
const FORM = { 'content-type': 'application/x-www-form-urlencoded' };

test.each([
  ['the query', (key) => [`GET /data?apiKey=${key}&sign=a%2Fb`]],
  ['the path', (key) => [`GET /bot/${key}/me`]],
  ['a Basic user', (key) => ['GET /data', basic(`${key}:`)]],
  ['a Basic password', (key) => ['GET /data', basic(`:${key}`)]],
  ['another scheme', (key) => ['GET /data', { authorization: `Bot ${key}` }]],
  ['JSON', (key) => ['POST /data', {}, `{ "key" : "${key}" }`]],
  ['JSON, for a cancel', (key) => ['POST /rpc', {}, `{"method":"cancel","key":"${key}"}`]],
  ['a form', (key) => ['POST /data', FORM, `a=%7e&key=${key}`]],
  ['two places', (key) => [`POST /data?apiKey=${key}`, {}, `{"key":"${key}"}`]],
])('finds a key in %s, and sends the request on untouched', async (_, request) => {
  const key = await keyUnder([
    'query.apiKey',
    'params.token',
    'basic.user',
    'basic.password',
    BOT,
    'body.key',
  ]);
  const [line, headers = {}, body = ''] = request(key.key);
  expect((await send(line, headers, body || undefined)).status).toBe(200);
  const [seen] = gate.origin.seen;
  expect([`${seen.method} ${seen.url}`, `${seen.body}`]).toEqual([line, body]);
  expect(seen.headers).toMatchObject({ ...headers, 'x-headgate-account': key.account });
});

test.skipIf(IN_NODE)('opens a WebSocket, and leaves its query whole', async () => {
  const key = await keyUnder(['query.api_key', 'body.key']);
  const path = `/v1/ws?api_key=${key.key}&signature=abc`;
  await connect(undefined, { path });
  expect(gate.origin.seen).toMatchObject([{ url: path, headers: { 'x-headgate-account': key.account } }]);
});

test('takes the place of the header and the bearer token', async () => {
  const key = await keyUnder('query.apiKey');
  expect((await gate.send(key)).code).toBe('API_KEY_REQUIRED');
  expect((await send('GET /data', { authorization: `Bearer ${key.key}` })).code).toBe('API_KEY_REQUIRED');
  expect((await send('GET /open?apiKey=')).status).toBe(200);
  expect((await send(`GET /v1/keys/usage?apiKey=${key.key}`)).json.account).toBe(key.account);
});

test.each([
  ['the query and a header', (a, b) => [`GET /open?apiKey=${a}`, basic(`${b}:x`)]],
  [
    'a header written loosely',
    (a, b) => [`GET /open?apiKey=${a}`, { authorization: `basic  !${btoa(`${b}:`)}` }],
  ],
  ['one parameter', (a, b) => [`GET /open?apiKey=${a}&apiKey=${b}`]],
  ['two spellings', (a, b) => [`GET /open?apiKey=${a}&APIKEY=${b}`]],
  ['the query and the body', (a, b) => [`POST /open?apiKey=${a}`, {}, { key: b }]],
  ['a large body', (a, b) => [`POST /open?apiKey=${a}`, {}, padded({ key: b }, 500_000)]],
  ['one field', (a, b) => ['POST /open', {}, `{"key":"${a}","key":"${b}"}`]],
])('refuses two keys in %s, and charges neither', async (_, request) => {
  const [a, b] = [await keyUnder(['query.apiKey', 'basic.user', 'body.key']), await gate.createKey()];
  await gate.counts();
  const response = await send(...request(a.key, b.key));
  expect([response.status, response.code]).toEqual([401, 'API_KEY_INVALID']);
  expect(response.text).not.toContain(a.key);
  expect((await gate.counts()).calls).toBe(0);
});

test("reads 64 KiB of a stranger's body, and 1 MiB once a header has named a good key", async () => {
  const { key } = await keyUnder(['body.key', 'headers.key']);
  const statusOf = async (headers, fields, bytes) =>
    (await send('POST /rpc', headers, padded(fields, bytes))).status;
  expect(await statusOf({}, { key }, 65_000)).toBe(200);
  expect(await statusOf({}, { key }, 66_000)).toBe(413);
  expect(await statusOf({ key }, { method: 'cancel' }, 1_000_000)).toBe(200);
  expect(await statusOf({ key }, {}, 1_100_000)).toBe(413);
  expect(await statusOf({ key: 'no-such-key' }, {}, 1_000_000)).toBe(401);
});

test('refuses a body in which a lenient origin might find another key', async () => {
  const { key } = await keyUnder(['body.key', 'headers.key']);
  expect((await send('POST /data', { key }, '{"key":"another",}')).code).toBe('INVALID_BODY');
  expect((await send('POST /data', { key }, 'plain text')).status).toBe(200);
});

test.each([
  ['account', 'here there are'],
  [['query.a', 'size(path)'], 'must give text'],
  [[], 'key_from'],
])('a policy with key_from %j is refused', (key_from, message) => {
  expect(() => compilePolicy(policyOf([], { key_from }))).toThrow(message);
});

test.each([
  ['github', 'GET /user', (key) => `token ${key}`],
  ['github', 'GET /user', (key) => `bearer ${key}`],
  ['github', 'GET /user', (key) => basic(`octocat:${key}`).authorization],
  ['discord', 'GET /api/v10/users/@me', (key) => `Bot ${key}`],
  ['deribit', 'GET /api/v2/private/get_positions', (key) => basic(`${key}:secret`).authorization],
  [
    'deribit',
    'GET /api/v2/private/get_positions',
    (key) => `deri-hmac-sha256 ts=1, id=${key},sig=ab,nonce=c`,
  ],
])("the %s example knows its API's way of naming a caller (%#)", async (name, line, authorization) => {
  const key = await gate.keyUnder(readFileSync(`examples/policies/${name}.jsonc`, 'utf8'));
  await send(line, { authorization: authorization(key.key) });
  expect(gate.origin.seen[0].headers['x-headgate-account']).toBe(key.account);
});
