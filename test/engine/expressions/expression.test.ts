import { expect, test } from 'vitest';
import { compile, Failure, tryCompile } from '../../../src/engine/expressions/expression.ts';
import { countOf, holds, textOf } from '../../../src/engine/expressions/results.ts';
import { RequestScope } from '../../../src/engine/expressions/scope.ts';

function scopeWith(text, search = '') {
  const scope = new RequestScope({ method: 'POST', path: '/', search });
  scope.setBody({ text, contentType: null });
  return scope;
}

test.each([
  ['min(body.n, 8)', '{"n":20}', 8],
  ['min(body.n, 8)', '{"n":2.5}', 3],
  ['max(body.n, 8) * 2', '{"n":20}', 40],
  ['max(0.5, min(3, 4))', '{}', 3],
  ['min(body.n, 8)', '{"n":"2"}', expect.any(Failure)],
])('%s of %s', (source, body, count) => {
  expect(countOf(compile(source, 'request', 'count'), scopeWith(body))).toEqual(count);
});

test.each([
  ['query.limit <= 100', 'int()'],
  ["path == '/' ? 1 : null", 'dyn()'],
])('the error in %s says to use %s', (source, hint) => {
  expect(tryCompile(source, 'request', 'anything').message).toContain(hint);
});

test('a malformed body does not make a failed condition false, as no body does', () => {
  const condition = compile('int(query.n) > 1 ? body.a == 1 : false', 'request', 'condition');
  expect(holds(condition, scopeWith('{', 'n=x'))).toBeInstanceOf(Failure);
});

test('JSON may have 64 levels', () => {
  const nested = (levels) => scopeWith('['.repeat(levels) + ']'.repeat(levels)).body;
  expect([nested(64), nested(65)]).toEqual([expect.any(Array), null]);
});

test.each([
  ['body.?most.orValue(4096) + 7', '{"most":null}', 'body.most is not of the kind expected.'],
  ['min(body.most, 4096)', '{"most":"many"}', 'body.most is not of the kind expected.'],
  ['body.a.b * 4096', '{"a":{}}', 'body.a.b is missing.'],
  ['size(body.orders.filter(o, o.qty > 4096))', '{"orders":[{}]}', 'body.orders[].qty is missing.'],
  ['cel.bind(n, body.list[0], n * 4096)', '{"list":[true]}', 'body.list[0] is not of the kind expected.'],
  ["{'secret': 4096}[body.model]", '{"model":"a"}', 'body.model has a value that is not known.'],
  ['body.a - body.b - 4096', '{"a":1,"b":1}', 'body.a or body.b must come to a number of 0 or more.'],
  ['4096 / 0', '{}', 'A value is not of the kind expected.'],
])('the refusal for %s of %s names the field alone', (source, body, message) => {
  expect(countOf(compile(source, 'request', 'count'), scopeWith(body)).message).toBe(message);
});

const WIDE = '18446744073709551617';

test.each([
  ['body.n', WIDE],
  ["body.?n.orValue('')", WIDE],
  ['body.list[0]', WIDE],
  ["'id ' + string(body.n)", `id ${WIDE}`],
  ['body.n / 10000000000000000', '1844.6744073709551'],
  ['body.n * 2 > body.n', 'true'],
  ['type(body.n) == double', 'true'],
  ['body.n in body.list && body.list == [body.n]', 'true'],
  ['body.n in [18446744073709551616.0]', 'true'],
  ['min(body.n, 5)', '5'],
])('a whole number over 2^63 keeps its digits as text, and is a double in sums: %s', (source, text) => {
  const scope = scopeWith(`{"n":${WIDE},"list":[${WIDE}]}`);
  expect(textOf(compile(source, 'request', 'scalar'), scope)).toBe(text);
});

test.each([
  ["int('')", 0n],
  ["uint('') == 0u", true],
  ["int('0b11') + int('0o7') + int('0X1')", 11n],
  ["double('0x10')", 16],
  ['int(1e30)', 1000000000000000019884624838656n],
  ['-(-9223372036854775807 - 1)', 2n ** 63n],
  ["'É'.lowerAscii() + 'ß'.upperAscii()", 'éSS'],
  ["'😀a'.indexOf('a')", 2n],
  ["size('😀'.split(''))", 2n],
  ["'😀' < '～'", true],
  ["string(timestamp('December 25, 2030 00:00 UTC'))", '2030-12-25T00:00:00Z'],
  ["string(timestamp('2030-01-01T00:00:00.123456Z'))", '2030-01-01T00:00:00.123Z'],
  ["{'a': 1, 'a': 2}.a", 2n],
  ["size({1: 'a', '1': 'b', 'constructor': 'c'})", 1n],
  ["string(b'\\xff')", '\ufffd'],
])('%s departs from CEL, as the docs say', (source, value) => {
  expect(compile(source, 'request', 'anything').evaluate(scopeWith('{}'))).toBe(value);
});
