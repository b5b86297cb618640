import { createHash } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { limit, policyOf, useGateway } from '../support/gateway.ts';
import { sample, useCommand, utf16 } from './run.ts';

const gateway = useGateway();
const { run, json, save } = useCommand();
const POLICY = ['--policy', save('policy.jsonc', sample('policy.jsonc'))];
const START = Date.UTC(2030, 0, 31);

const digest = (key: string): string => createHash('sha256').update(key).digest('hex').slice(0, 12);
const csv = (rows: readonly string[]): string => ['time,method,path,ip,key', ...rows].join('\n');
const spreadsheet = sample('access.csv')
  .replace('time,method,path,ip,key', 'Traffic\n\nTime,METHOD,URL,Client IP,API Key')
  .replaceAll(',', '\t')
  .replace(/2030-01-31T09(:\d\d:\d\d)Z/g, '1/31/2030 9$1 AM');

test.each([
  ['CSV', sample('access.csv')],
  ['the combined format', sample('access.log')],
  ['another zone', sample('access.log').replaceAll(':09:30', ':04:00').replaceAll('+0000', '-0530')],
  ['gzipped Logpush', gzipSync(sample('logpush.ndjson'))],
  [
    'nanoseconds',
    sample('logpush.ndjson').replace(/"(2030[^"]+)"/g, (_, time) => `${Date.parse(time)}000000`),
  ],
  ['a spreadsheet', utf16(spreadsheet)],
])('says who is refused, and by which limit, from %s', async (_, input) => {
  const report = await json(['replay', '-', ...POLICY], { input });
  expect(report).toMatchObject({
    requests: 9,
    refused: 2,
    shadow_refused: 1,
    from: '2030-01-31T09:30:00.000Z',
    limits: [
      { limit: 'route-60s', route: 'reports', refused: 1, shadow: false },
      { limit: 'tier-1s', route: 'place', refused: 1, shadow: false },
      { limit: 'tier-60s-shadow', route: '(unlisted)', refused: 1, shadow: true },
    ],
    callers: [
      { caller: `key ${digest('sample-secret-0001')}`, limits: { 'tier-1s': 1, 'tier-60s-shadow': 1 } },
      { caller: `key ${digest('sample-secret-0002')}`, limits: { 'route-60s': 1 } },
    ],
  });
});

test('refuses as many as the gateway does', async () => {
  const policy = policyOf([limit(3, 1), limit(10, 5)], { routes: [{ match: 'GET /dear', cost: 2 }] });
  const key = await gateway.keyUnder(policy);
  const rows: string[] = [];
  let refused = 0;
  for (let index = 0; index < 40; index++) {
    await gateway.advance(1 + ((index * 137) % 500));
    const path = index % 3 === 0 ? '/DEAR/' : '/cheap';
    if ((await gateway.send(key, `GET ${path}`)).status === 429) refused++;
    rows.push(`${gateway.now},GET,${path},192.0.2.1,${key.key}`);
  }
  const { stdout, stderr } = await run([
    'replay',
    save('l.csv', csv(rows)),
    '-p',
    save('p.json', JSON.stringify(policy)),
  ]);
  expect(refused).toBeGreaterThan(5);
  expect(stdout).toContain(`Refused: ${refused} (`);
  expect([stdout.includes(key.key), stderr]).toEqual([false, '']);
});

test('gives unordered lines the result of ordered ones, and names a line that is too late', async () => {
  const row = (index: number): string =>
    `${START + 1000 * Math.floor(index / 20)},GET,${index % 7 ? '/v1/orders' : '/v1/reports/a'},,k${index % 3}`;
  const indexes = Array.from({ length: 12_000 }, (_, index) => index);
  const displaced = (index: number): number => index + ((index * 7919) % 1000);
  const replay = (order: number[]) =>
    run(['replay', '-', ...POLICY, '--json'], { input: csv(order.map(row)) });
  const ordered = await replay(indexes);
  expect(JSON.parse(ordered.stdout)).toMatchObject({ requests: 12_000, admitted: 3 * 2 * 600 });
  expect(await replay(indexes.toSorted((a, b) => displaced(a) - displaced(b)))).toEqual(ordered);
  expect((await replay([...indexes, 0])).stderr).toContain(
    '(stdin):12002: it is 599 s older than an earlier line',
  );
});

test.each([
  ['auto', 'tier-1s', 1],
  ['anonymous', 'API_KEY_REQUIRED', 3],
  ['account', 'tier-1s', 4],
])('treats lines without a key as %s', async (keyless, by, refused) => {
  const rows = [1, 2, 3].flatMap((host) =>
    ['markets', 'orders'].map((path) => `${START},GET,/v1/${path},2001:db8::${host},`),
  );
  const { callers } = await json(['replay', save('l.csv', csv(rows)), ...POLICY, '--keyless', keyless]);
  expect(callers).toMatchObject([{ caller: 'address 2001:db8::/56', limits: { [by]: refused } }]);
});

test('stops at a bad line, or counts it when told to', async () => {
  const log = save('l.csv', csv([`${START},GET,/a,,"two\nlines"`, '', '01/02/2030 10:00,GET,/a,,k']));
  const cause =
    'l.csv:5: time: the day and the month could be either way round; pass --date-order dmy or mdy';
  expect(await run(['replay', log, ...POLICY])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(cause),
  });
  expect(await json(['replay', log, ...POLICY, '--skip-bad-lines'])).toMatchObject({
    requests: 1,
    first_bad_line: cause,
  });
  expect((await json(['replay', log, ...POLICY, '--date-order', 'dmy'])).to).toBe('2030-02-01T10:00:00.000Z');
});

test('keeps the worst caller, but not the file, when callers come and go', async () => {
  const rows = Array.from({ length: 150_000 }, (_, index) => {
    const key = index % 3 === 0 ? 'steady' : `passing-caller-${Math.floor(index / 3)}`;
    return `${START + 1000 * Math.floor(index / 3)},GET,/v1/reports/a,,${key}`;
  });
  const report = await json(['replay', save('l.csv', csv(rows)), ...POLICY], {
    nodeFlags: ['--max-old-space-size=64'],
  });
  expect(report.callers_exact).toBe(false);
  expect(report.callers[0]).toMatchObject({ caller: `key ${digest('steady')}`, refused: 50_000 - 834 });
});

test('reads CSV alike when its quotes begin far down', async () => {
  const log = (quote: (index: number) => string): string =>
    csv(
      Array.from(
        { length: 6000 },
        (_, index) => `${START + index},GET,/v1/orders,, ${quote(index)}k${quote(index)}`,
      ),
    );
  const plain = await json([
    'replay',
    save(
      'plain.csv',
      log(() => ''),
    ),
    ...POLICY,
  ]);
  expect(plain).toMatchObject({ requests: 6000, admitted: 12 });
  expect(
    await json([
      'replay',
      save(
        'quoted.csv',
        log((index) => (index > 4000 ? '"' : '')),
      ),
      ...POLICY,
    ]),
  ).toEqual(plain);
});
