import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { EXPRESSIVE_POLICY } from '../engine/policy/expressive-policy.ts';
import { sample, useCommand, utf16 } from './run.ts';

const { run, json, save } = useCommand();

test('gives its version, and exits with 2 when it is used wrongly', async () => {
  const { version } = JSON.parse(readFileSync('package.json', 'utf8'));
  expect(await run(['--version'])).toEqual({ code: 0, stdout: `${version}\n`, stderr: '' });
  expect(await run(['policy', 'check'])).toMatchObject({ code: 2, stdout: '' });
});

test('reads a policy alike in UTF-8 and UTF-16', async () => {
  const clean = await json(['policy', 'check', save('clean.jsonc', sample('policy.jsonc'))]);
  expect(clean.tiers.free.limits[1]).toEqual({ requests: 3, window_seconds: 60, shadow: true });
  expect(await json(['policy', 'check', save('wide.jsonc', utf16(sample('policy.jsonc')))])).toEqual(clean);
});

test.each([
  ['{\n  "tiers": {}\n  "routes": []\n}', 'p.json:3:3: not valid JSON: comma expected'],
  ['{"tiers": {},\n "tiers": {}}', 'p.json:2:2: this field appears again; keep one'],
  [
    '{"tiers": {\r\n  "a": { "limit": [] }}}',
    'p.json:2:10: tiers.a.limit: unknown field; did you mean "limits"?',
  ],
  ['{"tiers": {\n  "a": {}}}', 'p.json:2:3: tiers.a.limits: missing; add a list'],
  [
    '{"extends": "trading", "routes": [\n  { "match": "GET /a", "cost": "items" }]}',
    'p.json:2:24: routes[0].cost: "items" counts batch entries, so add "batch": true',
  ],
  [
    Buffer.from('{\n// Zürich\n}', 'latin1'),
    'p.json:2: this line is not UTF-8 or UTF-16 text; save the file as UTF-8',
  ],
  [' '.repeat(2 ** 20 + 1), 'p.json: it can have at most 1,048,576 characters'],
])('names the place of mistake %#', async (text, message) => {
  expect(await run(['policy', 'check', save('p.json', text)])).toEqual({
    code: 1,
    stdout: '',
    stderr: `${message}\n`,
  });
});

test('loads TypeScript that imports the package', async () => {
  const module = (requests: number): string =>
    `import { definePolicy } from 'headgate';
     const requests: number = ${requests};
     export default definePolicy({ tiers: { a: { limits: [{ requests, window_seconds: 1 }] } } });`;
  expect((await json(['policy', 'check', save('good.ts', module(7))])).tiers.a.limits[0].requests).toBe(7);
  expect((await run(['policy', 'check', save('bad.ts', module(0.5))])).stderr).toBe(
    'bad.ts: tiers.a.limits[0].requests: must be a whole number\n',
  );
});

test('explains what a cancel spends, and in which order', async () => {
  const cancel = await json([
    'policy',
    'explain',
    'delete',
    '/v1/orders/0xabc?x=1',
    '-p',
    'trading',
    '--tier',
    'pro',
  ]);
  expect(cancel).toMatchObject({ route: 'cancel', lane: 'cancel', stopped_by_kill_switch: false });
  expect(cancel.limits.map(({ name, requests, spent }) => `${name} ${requests} ${spent}`)).toEqual([
    'reserve-1s 10 first',
    'reserve-60s 600 first',
    'tier-1s 10 fallback',
    'tier-60s 600 fallback',
    'route-1s 20 always',
  ]);
});

test('explains what a caller without a key gets', async () => {
  const explain = (...request: string[]) =>
    run(['policy', 'explain', ...request, '-p', 'trading', '--anonymous']);
  expect((await explain('GET', '/v1/markets')).stdout).toMatch(/address-1s +│ +20 /);
  expect((await explain('POST', '/v1/orders')).stdout).toContain('401 API_KEY_REQUIRED');
});

test("takes a GET of a socket's URL for its upgrade", async () => {
  const explain = async (url) => (await run(['policy', 'explain', 'GET', url, '-p', 'trading'])).stdout;
  expect(await explain('wss://api.example/ws')).toContain('opens-60s');
  expect(await explain('https://api.example/ws')).not.toContain('opens-60s');
});

test('warns of what loads and cannot be meant, with its place, and exits with 0', async () => {
  const file = save('p.json', '{"extends": "poe", "routes": [\n  { "match": "GET /users/<id>" }]}');
  const warning = 'Warning: p.json:2:5: routes[0].match: in "GET /users/<id>"';
  const plain = await run(['policy', 'check', file]);
  expect(plain).toMatchObject({ code: 0, stdout: expect.stringContaining(warning), stderr: '' });
  expect(plain.stdout).not.toContain('sound');
  const asJson = await run(['policy', 'check', file, '--json']);
  expect(asJson).toMatchObject({ code: 0, stderr: expect.stringContaining(warning) });
  expect(JSON.parse(asJson.stdout).routes).toHaveLength(1);
});

test('explains a request from its query, body, headers and address', async () => {
  const policy = ['-p', save('all.json', JSON.stringify(EXPRESSIVE_POLICY))];
  const explain = async (...request: string[]) =>
    (await run(['policy', 'explain', ...request, ...policy])).stdout;
  expect(await explain('GET', '/open-orders?symbol=A', '--address', '::1')).toMatch(
    /weight-60s .* fixed +│ +6 │ address/,
  );
  expect(await explain('POST', '/exchange')).toContain('It depends on the body; give it with --body.');
  const file = save('cancel.json', '{"action":{"type":"cancel"}}');
  expect(await explain('POST', '/exchange', '--body', `@${file}`)).toContain('yes, so it applies');
  const form = ['--body', 'max_tokens=77', '-H', 'Content-Type: application/x-www-form-urlencoded'];
  expect(await explain('POST', '/chat', ...form)).toMatch(/body.max_tokens +│ +77 │ response.body/);
  expect((await run(['policy', 'explain', 'GET', '/', '-H', 'no colon', ...policy])).code).toBe(2);
});

test('points into an expression, counts budgets, and warns of an order with no fallback', async () => {
  const check = (name, routes) =>
    run(['policy', 'check', save(name, `{"extends": "poe", "budgets": {"b": []}, "routes": [\n${routes}]}`)]);
  expect((await check('e.json', '{"match": "GET /a", "cost": "1 + bdy.n"}')).stderr).toMatch(
    /^e.json:2:21: routes\[0\].cost: .*bdy.*\(line 2, column 34\)\n$/,
  );
  const { stdout } = await check(
    'w.json',
    '{"when": "true", "match": "POST /a", "name": "a", "lane": "order"}',
  );
  expect(stdout).toMatch(/^Warning: w.json:2:2: routes\[0\].when: .*\n.*: 1 tier, 1 route, 1 budget\.\n$/);
});

test('under signed keys, explain says whether a request proves, and replay that it cannot tell', async () => {
  const signed = save('signed.json', JSON.stringify({ extends: 'trading', signed_keys: true }));
  const explain = (method, path, policy = signed) => ['policy', 'explain', method, path, '-p', policy];
  expect((await run(explain('DELETE', '/v1/orders/1'))).stdout).toContain("that proves the caller's address");
  expect((await run(explain('GET', '/v1/other'))).stdout).toContain('does not prove');
  expect((await json(explain('DELETE', '/v1/orders/1', 'trading'))).proves).toBeNull();
  const log = save('one.log', '192.0.2.1 - - [01/Jan/2026:00:00:01 +0000] "GET /v1/other HTTP/1.1" 200 1\n');
  expect((await run(['replay', log, '-p', signed])).stderr).toContain('proofs cannot be judged');
});
