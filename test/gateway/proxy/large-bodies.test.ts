import { once } from 'node:events';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { IN_NODE, limit, policyOf, useGateway } from '../../support/gateway.ts';
import { open, until } from '../../support/http.ts';

const MIB = 1 << 20;
const byModel = (model, rest) => ({
  name: model,
  match: 'POST /chat',
  when: `body.model == '${model}'`,
  ...rest,
});
const routes = [
  byModel('vision', { cost: 5, max_body_bytes: 16 * MIB, multipart: true }),
  byModel('small', { cost: 2, max_body_bytes: 2 * MIB }),
  byModel('cancel', { lane: 'cancel' }),
  { name: 'text', match: 'POST /chat', public: true },
];
const gate = useGateway(policyOf([limit(100, 60)], { routes }));

const chat = (model, bytes) => JSON.stringify({ image: 'A'.repeat(bytes), model });
const post = (key, body, headers) => gate.send(key, 'POST /chat', { body, headers });
const remainingOf = ({ headers }) => Number(headers['x-ratelimit-remaining']);

test('a route that raises its bound is chosen by a field after 1.5 MB, and the origin gets every byte', async () => {
  const key = await gate.createKey();
  const body = chat('vision', 1_500_000);
  for (const [index, headers] of [{}, { 'transfer-encoding': 'chunked' }].entries()) {
    const response = await post(key, body, headers);
    expect([response.status, remainingOf(response)]).toEqual([200, 95 - 5 * index]);
    expect(`${gate.origin.seen[index].body}` === body).toBe(true);
  }
});

test("a body is held to its own route's bound, compressed or not, and a stranger's to 64 KiB", async () => {
  const key = await gate.createKey();
  const refused = [
    await post(key, chat('small', 2 * MIB)),
    await post(key, gzipSync(chat('small', 2 * MIB)), { 'content-encoding': 'gzip' }),
    await post(key, chat('other', MIB)),
    await post(undefined, chat('other', 70_000)),
    await post(key, `{"model":"vision","a":[${'{},'.repeat(400_000)}0]}`),
  ];
  expect(refused.map(({ code }) => code)).toEqual(Array(5).fill('BODY_TOO_LARGE'));
  expect(remainingOf(await post(key, gzipSync(chat('small', MIB)), { 'content-encoding': 'gzip' }))).toBe(98);
  expect(gate.origin.seen).toHaveLength(1);
});

test("a browser's form with a large file is priced by its fields", async () => {
  const key = await gate.createKey();
  const form = new FormData();
  form.append('file', new Blob([Buffer.alloc(3 * MIB, ',\r\n--\xff', 'latin1')]), 'é "a".wav');
  form.append('model', 'vision');
  const encoded = new Response(form);
  const body = Buffer.from(await encoded.arrayBuffer());
  const response = await post(key, body, { 'content-type': encoded.headers.get('content-type') });
  expect([response.status, remainingOf(response)]).toEqual([200, 95]);
  expect(gate.origin.seen[0].body.equals(body)).toBe(true);
});

test.skipIf(IN_NODE)(
  'large bodies share a bound on memory, which holds up no cancel and is given back',
  async () => {
    const key = await gate.createKey();
    const held = [];
    gate.origin.handler = (request, response) => request.resume().on('end', () => held.push(response));
    const first = post(key, chat('vision', 15 * MIB));
    await until(() => held.length, Boolean);
    gate.origin.handler = undefined;

    const headers = { 'x-api-key': key.key, 'content-length': 15 * MIB };
    const second = open(gate.url, 'POST /chat', { agent: false, headers }).on('error', () => {});
    second.write(chat('vision', 6 * MIB));
    const [refusal] = await once(second, 'response');
    second.destroy();
    expect([refusal.statusCode, refusal.headers['x-headgate-code']]).toEqual([503, 'LIMITER_UNAVAILABLE']);
    expect((await post(key, chat('cancel', 100_000))).status).toBe(200);

    held[0].end();
    expect((await first).status).toBe(200);
    expect((await post(key, chat('vision', 15 * MIB))).status).toBe(200);
  },
);
