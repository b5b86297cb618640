import { createHash } from 'node:crypto';
import { parse } from 'csv-parse/sync';
import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { splitCsvLine } from '../../src/cli/files/csv-line.ts';
import { TimeReader } from '../../src/cli/files/time.ts';
import { loadPolicy } from '../../src/cli/policy/policy-file.ts';
import { type ReplayOptions, replay } from '../../src/cli/replay/replay.ts';
import { CliError } from '../../src/cli/terminal/errors.ts';
import { pathOf } from '../../src/cli/terminal/request-target.ts';
import { compilePolicy } from '../../src/engine/policy/policy.ts';
import { LOG_FORMATS } from './log-formats.ts';
import { useCommand } from './run.ts';

const policy = await loadPolicy('examples/files/policy.jsonc');
const { run } = useCommand();
const TIME = '2030-01-31T09:30:07.000Z';
const SECRET = 'sample-secret';
const KEY = `key ${createHash('sha256').update(SECRET).digest('hex').slice(0, 12)}`;
const SEEDED = { seed: 7, numRuns: 500 };
/** Its route admits one a minute, so a caller who sends it twice is listed. */
const LINE = { time: new Date(TIME), method: 'GET', path: '/v1/reports/a', ip: '192.0.2.1', key: '' };
const COMBINED = '198.51.100.7 - - [31/Jan/2030:09:30:07 +0000] "GET /v1/reports/a HTTP/1.1" 200 1 "-" "bot"';

function report(log: string, options: Partial<ReplayOptions> = {}) {
  const text = (async function* () {
    yield log;
  })();
  return replay({ label: 'log', text }, policy, { keyless: 'auto', tolerance: 60, top: 20, ...options });
}

async function callers(header: string, lines: string[], options?: Partial<ReplayOptions>) {
  const { callers } = await report(header + [...lines, ...lines].join('\n'), options);
  return callers.map(({ caller }) => caller);
}

const csv = (columns: string, ...rows: string[]) =>
  callers(
    `time,method,path,${columns}\n`,
    rows.map((row) => `${TIME},GET,/v1/reports/a,${row}`),
  );

test.each(Object.entries(LOG_FORMATS))('reads %s as it comes', async (_, { header = '', keyed, write }) => {
  const lines = [LINE, { ...LINE, ip: '2001:db8::a:b:c:d:e' }, { ...LINE, ip: '192.0.2.3', key: SECRET }].map(
    write,
  );
  expect(await report(header + lines.join('\n'))).toMatchObject({ requests: 3, from: TIME, to: TIME });
  expect(await callers(header, lines)).toEqual(
    ['address 192.0.2.1', 'address 2001:db8::/56', keyed ? KEY : 'address 192.0.2.3'].sort(),
  );
});

test.each(['NULL', '\\N', 'None', '(null)', 'REDACTED'])(
  'takes %s for no key and no account',
  async (none) => {
    expect(
      await csv('ip,key,account,user', `192.0.2.1,${none},${none},`, `192.0.2.2,${none},,${SECRET}`),
    ).toEqual(['address 192.0.2.1', KEY]);
  },
);

test('takes NULL for no tier', async () => {
  expect(await csv('key,tier', `${SECRET},NULL`)).toEqual([KEY]);
});

test.each([
  ['192.0.2.1:5555', '192.0.2.1'],
  ['[2001:db8::1]:443', '2001:db8::/56'],
  ['[2001:db8::1]', '2001:db8::/56'],
  ['2001:db8::1:54321', '2001:db8::/56'],
  ['::ffff:192.0.2.1:80', '192.0.2.1'],
])('reads the address %s', async (written, group) => {
  expect(await csv('ip', written)).toEqual([`address ${group}`]);
});

test('counts the times that have no seconds', async () => {
  const rows = ['1/31/2030 9:30', '1/31/2030 9:30:00', '2030-01-31', '1896082200'].map(
    (time) => `${time},GET,/a,k`,
  );
  expect((await report(['time,method,path,key', ...rows].join('\n'))).coarse_times).toBe(2);
});

test.each([
  ['203.0.113.9, 192.0.2.1', 1, '192.0.2.1'],
  ['203.0.113.9,+192.0.2.1:80,%2010.0.0.1', 2, '192.0.2.1'],
  ['192.0.2.1', 3, '192.0.2.1'],
  ['for=192.0.2.1;proto=https', 1, '192.0.2.1'],
  ['2001:db8::1', 1, '2001:db8::/56'],
  ['-', 1, '198.51.100.7'],
  ['0.002', 1, '198.51.100.7'],
])('takes from the forwarded "%s" hop %i', async (header, forwardedHops, group) => {
  const lines = [`${COMBINED} "${header}"`, `${COMBINED.replace('- -', '- k')} "192.0.2.9"`];
  expect(await callers('', lines, { forwarded: true, forwardedHops })).toContain(`address ${group}`);
});

test('takes the true address in place of a Pseudo IPv4 one, and of no other', async () => {
  const rows = ['250.1.2.3,2001:db8::1', '192.0.2.1,2001:db8:1::1'];
  expect((await csv('CF-Connecting-IP,CF-Connecting-IPv6', ...rows)).sort()).toEqual([
    'address 192.0.2.1',
    'address 2001:db8::/56',
  ]);
});

test("finds a token where the policy's token_from says, and does not show it", async () => {
  const jwt = { jwks_url: 'https://id.test/', issuer: 'id', audience: 'api', token_from: 'query.jwt' };
  const text = (async function* () {
    yield `${JSON.stringify({ time: TIME, method: 'GET', path: '/v1/reports/a?jwt=eyA.b.c' })}\n`.repeat(2);
  })();
  const options = { keyless: 'auto', tolerance: 60, top: 20 };
  const { callers } = await replay(
    { label: 'log', text },
    compilePolicy({ ...policy.document, jwt }),
    options,
  );
  const digest = createHash('sha256').update('eyA.b.c').digest('hex').slice(0, 12);
  expect(callers.map(({ caller }) => caller)).toEqual([`key ${digest}`]);
});

test('counts forwarded addresses only where they would change the caller', async () => {
  const keyed = COMBINED.replace('- -', '- k');
  const log = [
    `${COMBINED} "192.0.2.1"`,
    `${COMBINED} "198.51.100.7, 10.0.0.1"`,
    `${keyed} "192.0.2.1"`,
    COMBINED,
  ];
  expect((await report(log.join('\n'))).forwarded_unused).toBe(1);
});

test('the command warns of whole minutes, and suggests --forwarded until it is passed', async () => {
  const input = `when,method,path,ip,via\n${[1, 2].map((host) => `1/31/2030 9:30,GET,/v1/reports/a,10.0.0.1,192.0.2.${host}\n`).join('')}`;
  const command = [
    'replay',
    '-',
    '-p',
    `${process.cwd()}/examples/files/policy.jsonc`,
    '--time-field',
    'when',
  ];
  const [without, taken] = await Promise.all([
    run(command, { input: input.replace('via', 'X-Forwarded-For') }),
    run([...command, '--forwarded-field', 'via'], { input }),
  ]);
  expect(without.stderr).toContain('no seconds in 2 requests');
  expect(without.stdout).toMatch(/Refused: 1 .*pass --forwarded/s);
  expect(taken.stdout).toContain('Refused: 0');
  expect(taken.stdout).not.toContain('--forwarded');
});

test('finds any field by its path or its position', async () => {
  const nested = { at: { utc: TIME }, path: '/log', call: { line: 'GET /v1/reports/a', by: { id: SECRET } } };
  const byPath = { timeField: 'at.utc', requestField: 'call.line', keyField: 'call.by.id' };
  expect(await callers('', [JSON.stringify(nested)], byPath)).toEqual([KEY]);
  const byPosition = { timeField: '2', methodField: '3', pathField: '4', keyField: '1' };
  expect(await callers('', [`${SECRET} [${TIME}] GET /v1/reports/a`], byPosition)).toEqual([KEY]);
  expect(await callers('', [`${COMBINED} "${SECRET}"`], { keyField: '10' })).toEqual([KEY]);
  expect(await callers('', [COMBINED.replace('- -', '- ann')], { accountField: 'user' })).toEqual([
    'account ann',
  ]);
});

test('reads a request line with no-break spaces', async () => {
  expect((await report(COMBINED.replaceAll(' ', '\u00a0'))).requests).toBe(1);
});

test('leaves out connections that sent no request', async () => {
  const log = ['"-"', '""', '"<BADREQ>"', '"- - - "'].map((request) =>
    COMBINED.replace(/"GET[^"]*"/, request),
  );
  expect(await report([...log, COMBINED.replace('- -', '- ""')].join('\n'))).toMatchObject({
    requests: 1,
    ignored: 4,
  });
});

test.each([
  [`${COMBINED}\n${SECRET} "GET`, {}, 'log:2: not in the combined log format'],
  [
    `#Fields: date time cs-uri-stem\n2030-01-31 ${SECRET}`,
    {},
    'log:2: the line has 2 values, and #Fields names 3',
  ],
  [SECRET, { format: 'w3c' }, 'log:1: no #Fields line'],
  [`{"at":"${SECRET}"}`, {}, 'log:1: time: missing; name its field with --time-field'],
  [COMBINED, { keyField: SECRET }, 'no line has the field that --key-field names'],
  [COMBINED.replace('- -', `- ${SECRET}\uFFFD`), {}, 'log:1: the key or account is not UTF-8'],
  [`{"time":"${TIME}","request":"${SECRET}"}`, {}, 'no line has a request such as'],
  [COMBINED, { forwarded: true }, 'no line has a forwarded address'],
] as const)('names the line and the cause: %#', async (log, options, cause) => {
  const { message } = await report(log, options).catch((error) => error);
  expect(message).toContain(cause);
  expect(message).not.toContain(SECRET);
});

const PIECES = [
  '"',
  '\\',
  '[',
  ']',
  '{',
  '}',
  ' ',
  '\t',
  ',',
  ':',
  '/',
  '.',
  '-',
  '0',
  'a',
  '\n',
  'null',
  '%2e',
  '?',
];
const noise = fc.string({ unit: fc.constantFrom(...PIECES), maxLength: 8 });
const damaged = (text: string) =>
  fc
    .tuple(fc.nat(text.length), fc.nat(12), noise)
    .map(([at, cut, put]) => text.slice(0, at) + put + text.slice(at + cut));

async function expectReportOrCause(log: string): Promise<void> {
  const outcome = await report(log).catch((error) => error);
  if (outcome instanceof Error) {
    expect(outcome).toBeInstanceOf(CliError);
    expect(outcome.message).toMatch(/^log:\d+: \w/);
  }
  expect(outcome.message ?? JSON.stringify(outcome)).not.toContain(SECRET);
}

test.each(Object.entries(LOG_FORMATS))(
  'gives a report or a cause for damaged %s',
  async (_, { header = '', write }) => {
    const line = write({ ...LINE, key: SECRET });
    const property = fc.asyncProperty(damaged(line), (bad) =>
      expectReportOrCause(`${header}${line}\n${bad}`),
    );
    await fc.assert(property, { ...SEEDED, numRuns: 60 });
  },
);

test('gives a report or a cause for a long run of any mark', async () => {
  const line = { time: TIME, method: 'GET', path: '/a', ip: '192.0.2.1' };
  for (const piece of [...PIECES, '[ ', '{ ', '" ', '\\" ', '/a']) {
    const long = piece.repeat(200_000 / piece.length);
    await expectReportOrCause(`${COMBINED}\n${COMBINED} "${long}`);
    await expectReportOrCause(
      JSON.stringify({ ...line, path: `/${long}!`, xff: long, http_authorization: `Bearer ${long}a\nb` }),
    );
  }
  await expectReportOrCause(`${'{"":'.repeat(50_000)}1${'}'.repeat(50_000)}`);
});

test('gives a time or a cause for any text, and reads back what it could have logged', async () => {
  const times = [TIME, '31/Jan/2030:09:30:07 +0000', 'Thu, Jan 31st, 2030 at 9:30 p.m.', '1896082207.5'];
  await fc.assert(
    fc.property(fc.oneof(fc.string(), ...times.map(damaged)), (text) => {
      const reading = new TimeReader(undefined).read(text);
      expect(typeof reading === 'number' ? Number.isSafeInteger(reading) : reading.fault.length > 0).toBe(
        true,
      );
    }),
    SEEDED,
  );
  await fc.assert(
    fc.property(fc.integer({ min: 1e12, max: 4e12 }), (ms) => {
      const reader = new TimeReader(undefined);
      for (const written of [ms, ms / 1000, new Date(ms).toISOString()])
        expect(reader.read(written)).toBe(ms);
    }),
    SEEDED,
  );
});

test('finds the path that URL parsing does', async () => {
  await fc.assert(
    fc.property(
      noise,
      fc.constantFrom('', 'https://host:443', 'wss://host', 'ws://host:8080'),
      (rest, origin) => {
        expect(pathOf(`${origin}/${rest}`)).toBe(new URL(`http://host/${rest}`).pathname);
      },
    ),
    SEEDED,
  );
});

test('splits a line of CSV as the parser does, or leaves it to the parser', async () => {
  expect(splitCsvLine('"a ""b"", c", d ,""', ',')).toEqual(['a "b", c', 'd', '']);
  const unit = fc.constantFrom('"', '""', '"a"', ',', ',', ' ', 'a');
  await fc.assert(
    fc.property(fc.string({ unit, minLength: 1, maxLength: 8 }), (line) => {
      const cells = splitCsvLine(line, ',');
      if (cells !== undefined) expect([cells]).toEqual(parse(`${line}\n`, { trim: true }));
    }),
    SEEDED,
  );
});

test('a Markdown fence round a log is named', async () => {
  const log = `\`\`\`log\n${COMBINED}\n\`\`\`\n`;
  await expect(report(log)).rejects.toThrow(/^log:1: .*Markdown/);
  expect(await report(log, { skipBadLines: true })).toMatchObject({ requests: 1, bad_lines: 2 });
});

test('long numeric accounts stay apart', async () => {
  const ids = ['9007199254740992', '9007199254740993'];
  const lines = ids.map((id) => `{"time":"${TIME}","method":"GET","path":"/v1/reports/a","account": ${id}}`);
  expect((await callers('', lines)).sort()).toEqual(ids.map((id) => `account ${id}`));
});

test.each(['1.23457E+18', '#REF!'])('an account that a spreadsheet made %s is refused', async (account) => {
  await expect(csv('account', account)).rejects.toThrow(/^log:2: .*a spreadsheet/);
});
