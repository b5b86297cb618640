// The readers of a response, against parsers that hold all of their input.
import { createParser } from 'eventsource-parser';
import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { DocumentReader } from '../../src/enforcement/document-reader.ts';
import { EventReader } from '../../src/enforcement/event-reader.ts';
import { JsonPruner } from '../../src/enforcement/json-pruner.ts';
import { MergedEvents } from '../../src/enforcement/merged-events.ts';
import { selectionFor } from '../../src/enforcement/selection.ts';
import { compile, Failure } from '../../src/engine/expressions/expression.ts';
import { toJson } from '../../src/engine/expressions/json.ts';
import { RequestScope, withResponse } from '../../src/engine/expressions/scope.ts';

const SEEDED = { seed: 24, numRuns: 1500 };
const expressionOf = (source) => compile(source, 'response', 'anything');
const selecting = (source) => selectionFor([expressionOf(source)]);
const sizes = fc.array(fc.integer({ min: 1, max: 12 }), { minLength: 1 });

function feed(write, whole, lengths) {
  for (let at = 0, turn = 0; at < whole.length; turn++) {
    const end = at + lengths[turn % lengths.length];
    write(whole.slice(at, end));
    at = end;
  }
}

function pruned(source, text, lengths = [text.length]) {
  const documents = [];
  const pruner = new JsonPruner(selecting(source), (json) => documents.push(json));
  feed((piece) => pruner.write(piece), text, lengths);
  pruner.end();
  return documents;
}

const { map, container } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 4 },
    fc.constantFrom(null, true, false, 0, 7, -1.5e-7, 'a', '\\', '"\\"', '€😀\n\u0001'),
    tie('map'),
    tie('container'),
  ),
  map: fc.dictionary(fc.constantFrom('a', 'a', 'b', 'b', 'c', 'A', '"', '\\'), tie('value'), { maxKeys: 4 }),
  container: fc.oneof(tie('map'), fc.array(tie('value'), { maxLength: 3 })),
}));

test('documents come out as they went in, however they are cut', async () => {
  await fc.assert(
    fc.property(fc.array(container), fc.constantFrom(0, 2), sizes, (values, indent, lengths) => {
      const text = values.map((value) => JSON.stringify(value, null, indent)).join('\r\n');
      expect(pruned('response.body', text, lengths)).toEqual(values.map((value) => JSON.stringify(value)));
    }),
    SEEDED,
  );
});

test('a damaged document is refused exactly when JSON.parse refuses it', async () => {
  const damage = fc.constantFrom('', ...'{}[],:"-.e01x/ ', 'nul', '/**/');
  await fc.assert(
    fc.property(container, fc.nat(), fc.nat(2), damage, sizes, (value, place, cut, put, lengths) => {
      // Escapes are checked later, when what was kept is parsed.
      const whole = JSON.stringify(value).replace(/\\./g, 'x');
      const at = 1 + (place % (whole.length - 1));
      const text = whole.slice(0, at) + put + whole.slice(at + cut);
      const documents = pruned('response.status', text, lengths);
      const parse = expect(() => JSON.parse(text));
      (documents.length === 1 && documents[0] !== undefined ? parse.not : parse).toThrow();
    }),
    { ...SEEDED, numRuns: 5000 },
  );
});

test.each([
  'response.body.a.b',
  "response['body']['a'][0]",
  'response.body.?a.?b.orValue(response.body.c)',
  '[response.body.?a.orValue(response.body).b].map(u, u.?a.orValue(u))[0]',
  'cel.bind(r, response, has(r.body.a) ? r.body.a : r.body.b).a',
  'size(response.body.a)',
  'response.body.a.size() + size(response.body.a.b)',
  'response.body.a.map(x, x.b)',
  'response.body.a.map(x, has(x.a), x.b)',
  'response.body.a.filter(x, x != null)',
  "response.body.exists(k, k == 'c' && response.body.a == null)",
  "'a' in response.body.b",
  'response.body.b[response.body.a]',
  'response.body.a == response.body.b',
  "{'k': response.body.a}.k.b",
  'type(response.body.a) == string',
])('%s gives the same on what is kept as on the whole', async (source) => {
  const valueOn = (text) => {
    const response = { status: 200, headers: new Map(), body: { text, contentType: null } };
    const scope = withResponse(new RequestScope({ method: 'GET', path: '/' }), response);
    const value = expressionOf(source).evaluate(scope);
    return value instanceof Failure ? value.kind : toJson(value);
  };
  await fc.assert(
    fc.property(map, (value) => {
      const text = JSON.stringify(value);
      expect(valueOn(pruned(source, text)[0])).toBe(valueOn(text));
    }),
    { ...SEEDED, numRuns: 500 },
  );
});

test.each([
  ['response.body.usage.total', '{"\\u0075sage":{"total":9007199254740993}}'],
  [
    '[response.events.?message.orValue(response.events).usage].map(u, u.total)[0]',
    '{"\\u0075sage":{"total":9007199254740993}}',
  ],
  ['size(response.body.data)', '{"data":[{},{}]}'],
  ["has(response.body.text) && 'other' in response.body", '{"text":""}'],
])('%s keeps only %s', (source, kept) => {
  const text = '{"data":[{"b64":"AA"},{}],"text":"long","\\u0075sage":{"in":1,"total":9007199254740993}}';
  expect(pruned(source, text)).toEqual([kept]);
});

test('events are those that eventsource-parser finds, however the stream is cut', async () => {
  const part = fc.constantFrom(
    'data:',
    'data: ',
    'data',
    'dat',
    'event: e',
    ':',
    'x',
    '\n',
    '\n',
    '\r',
    '\r\n',
  );
  const unspaced = (data) => data.replace(/^ +/gm, '');
  await fc.assert(
    fc.property(fc.array(part, { maxLength: 30, size: 'max' }), sizes, (parts, lengths) => {
      const [ours, theirs] = [[], []];
      const text = parts.join('');
      createParser({ onEvent: ({ data }) => theirs.push(unspaced(data)) }).feed(`${text}\n\n\n`);
      const reader = new EventReader(() => {
        const pieces = [];
        return { write: (piece) => pieces.push(piece), end: () => ours.push(unspaced(pieces.join(''))) };
      });
      feed((piece) => reader.write(piece), text, lengths);
      reader.end();
      expect(ours).toEqual(theirs);
    }),
    SEEDED,
  );
});

function documentsIn(bytes, headers, lengths = [bytes.length]) {
  const documents = [];
  const reader = new DocumentReader(
    new Map(Object.entries(headers)),
    selecting('response.body'),
    (document) => documents.push(document.text),
  );
  feed((chunk) => reader.push(chunk), bytes, lengths);
  reader.end();
  return documents;
}

test('events and lines need no label, wherever their bytes are cut', async () => {
  const framing = fc.constantFrom(
    (json) => `${json}\n`,
    (json) => `data: ${json}\r\n\r\n`,
  );
  const encoding = fc.constantFrom('utf8', 'utf16le');
  await fc.assert(
    fc.property(
      fc.array(container, { minLength: 1 }),
      framing,
      encoding,
      sizes,
      (values, frame, as, lengths) => {
        const texts = values.map((value) => JSON.stringify(value));
        expect(documentsIn(Buffer.from(`\ufeff${texts.map(frame).join('')}`, as), {}, lengths)).toEqual(
          texts,
        );
      },
    ),
    { ...SEEDED, numRuns: 300 },
  );
});

test.each([
  ['', {}, ['']],
  ['{}', { 'content-type': 'application/json; charset=utf-16' }, ['{}']],
  ['{"a":1}', { 'content-type': 'application/json; charset=none' }, ['{"a":1}']],
  ['used=3', { 'content-type': 'application/x-www-form-urlencoded' }, ['used=3']],
  ['(\u00b5/compressed', { 'content-encoding': 'zstd' }, [undefined]],
  ['['.repeat(2000), {}, [undefined]],
])('%.20s with %j', (text, headers, documents) => {
  expect(documentsIn(Buffer.from(text), headers)).toEqual(documents);
});

test('later events lie over earlier ones at any depth, but for null, and up to a bound', () => {
  const asMaps = (value) =>
    JSON.parse(JSON.stringify(value), (_, part) =>
      part?.constructor === Object ? new Map(Object.entries(part)) : part,
    );
  const events = new MergedEvents();
  events.add(asMaps({ a: { b: { in: 1, out: 1 }, list: [1, 2] }, c: 1, d: null }));
  events.add(asMaps({ a: { b: { in: null, out: 2 }, list: [3] }, c: { e: 1 } }));
  expect(events.fields).toEqual(asMaps({ a: { b: { in: 1, out: 2 }, list: [3] }, c: { e: 1 }, d: null }));
  const text = 'x'.repeat(400_000);
  expect([...'aaaabc'].map((name) => events.add(asMaps({ [name]: text })))).toEqual([
    ...Array(5).fill(true),
    false,
  ]);
});
