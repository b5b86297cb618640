import * as fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { environmentFor } from '../../../src/engine/expressions/environments.ts';
import { compile, Expression, Failure, tryCompile } from '../../../src/engine/expressions/expression.ts';
import { FREE_STEPS } from '../../../src/engine/expressions/meter.ts';
import { holds, textOf } from '../../../src/engine/expressions/results.ts';
import { RequestScope, withResponse } from '../../../src/engine/expressions/scope.ts';
import { compilePolicy } from '../../../src/engine/policy/policy.ts';
import { warningsOf } from '../../../src/engine/policy/warnings.ts';

const TOO_LARGE = { kind: 'ambiguous', message: expect.stringContaining('is too large') };
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const compiled = (source) => compile(source, 'response', 'anything');

function scopeOf(body, note = '') {
  const facts = { method: 'POST', path: '/', search: `note=${note}`, headers: [['note', note]] };
  return new RequestScope(facts).withMessage({ text: JSON.stringify(body), contentType: null });
}

function measured(source, scope) {
  const meter = compiled(source).meterFor(scope);
  return { value: compiled(source).evaluate(scope, meter), steps: meter.steps };
}

/** The last call's value, and the steps of all. */
const measuredCalls = (source, scope) =>
  scope.body.map((call) => measured(source, scope.withEntry(call))).at(-1);

/** Everything in it grows with `n`, and is as alike as it can be. */
const bodyOf = (n) => ({
  orders: times(n, (index) => ({ qty: 1, id: `${index}` })),
  ids: times(n, (index) => `${index}`),
  a: times(n, () => 1),
  b: times(n, () => 1),
  market: 'm'.repeat(10 * n),
  caps: { ['m'.repeat(10 * n)]: 5 },
  s: 'a'.repeat(20 * n),
  t: `${'a'.repeat(5 * n)}b${'a'.repeat(5 * n)}`,
});

describe('work that is the same for each entry is done once', () => {
  test.each([
    ['body.orders.exists(o, o.qty > body.caps[body.market])', false],
    ['body.orders.all(o, body.a == body.b)', true],
    ['cel.bind(s, body.s, body.orders.all(o, size(s) > o.qty))', true],
    ['body.orders.all(o, size(text) > o.qty)', true],
    ["body.orders.exists(o, body.caps[body.s] == 1 || o.id == '4999')", true],
  ])('%s', (source, value) => {
    const [small, large] = [500, 5000].map((n) => measured(source, scopeOf(bodyOf(n))));
    expect(large.value).toBe(value);
    expect(large.steps).toBeLessThan(12 * small.steps);
    expect(compiled(source).findRescan()).toBeUndefined();
  });

  test.each([
    'size(text) > body.id',
    "text.contains('b') || size(headers.note) + size(query.note) > body.id",
    "text.split(',').exists(part, part == 'b') || body.id == 999",
  ])('and for each call: %s', (source) => {
    const listOf = (n) =>
      scopeOf(
        times(n, (id) => ({ id, pad: 'a'.repeat(1000) })),
        'a'.repeat(8 * n),
      );
    const [small, large] = [100, 1000].map((n) => measuredCalls(source, listOf(n)));
    expect(large.value).toBe(true);
    expect(large.steps).toBeLessThan(12 * small.steps);
    expect(compiled(source).findRescan()).toBeUndefined();
  });

  test("one call's or request's result is not another's", () => {
    const own = 'cel.bind(n, body.n, [1].map(x, x + n * 10 + size(query.note)))[0]';
    for (const note of ['a', 'aa']) {
      const list = scopeOf([{ n: 1 }, { n: 2 }], note);
      const values = list.body.map((call) => compiled(own).evaluate(list.withEntry(call)));
      expect(values).toEqual([11 + note.length, 21 + note.length].map(BigInt));
    }
  });

  test('each call meets an ambiguity for itself', () => {
    const list = scopeOf([{}, {}], 'a&note=b');
    const values = list.body.map((call) => compiled('size(query.note)').evaluate(list.withEntry(call)));
    expect(values).toMatchObject([{ kind: 'ambiguous' }, { kind: 'ambiguous' }]);
  });
});

describe('a loop that fails for each entry pays for each failure', () => {
  test.each([
    "body.s.split('').exists(c, int(c) > 0)",
    'body.orders.all(o, o.qty > 0)',
    'body.orders.exists(o, o.a == 1 || o.b == 1 || o.c == 1 || false)',
    'size(body.orders.filter(o, (o.a == 1 || true) && !(o.b == 1 && false))) == 0',
  ])('%s', (source) => {
    const outcomeFor = (n) =>
      measured(source, scopeOf({ s: 'a'.repeat(n), orders: times(n, () => ({})) })).value;
    expect(outcomeFor(1000)).not.toMatchObject(TOO_LARGE);
    expect(outcomeFor(50_000)).toMatchObject(TOO_LARGE);
  });

  test('and a megabyte of orders may all lack a field', () => {
    const orders = times(19_000, (id) => ({ id, symbol: 'BTC-USD', side: 'buy', qty: 1 }));
    expect(holds(compiled('body.orders.exists(o, o.reduce_only)'), scopeOf({ orders }))).toBe(false);
  });
});

describe('work that can grow faster than the request', () => {
  test.each([
    'cel.bind(ids, body.ids, body.orders.all(o, o.id in ids))',
    'cel.bind(ids, body.ids, ids.all(id, id in ids)) || true',
    'body.s.lastIndexOf(body.t) == -1',
    '!body.s.contains(body.t)',
    'size(body.s.split(body.t)) == 1',
    'size(body.ids.join(body.s)) > 0',
    'body.orders.all(o, text.contains(o.id))',
    "body.orders.all(o, !(o.id + 'x' in text.split(',')))",
    'body.orders.map(o, body.a) == body.orders.map(o, body.b)',
    'body.orders.all(o, {body.a: o} != {})',
    "body.orders.all(o, timestamp(o.qty).getHours('UTC') == 0)",
  ])('%s passes a small request, refuses a large one, and is warned of', (source) => {
    expect(holds(compiled(source), scopeOf(bodyOf(100)))).toBe(true);
    expect(holds(compiled(source), scopeOf(bodyOf(5000)))).toMatchObject(TOO_LARGE);
    expect(compiled(source).findRescan()).toBeDefined();
  });

  test('a long search passes in text that is not made to be slow', () => {
    const s = times(50_000, (index) => index).join();
    expect(holds(compiled('body.s.contains(body.t)'), scopeOf({ s, t: s.slice(-5000) }))).toBe(true);
  });

  test("a list's calls share one allowance", () => {
    const list = scopeOf(times(1000, (id) => ({ id: `${id}`, pad: 'a'.repeat(500) })));
    expect(measuredCalls('text.contains(body.id)', list).value).toMatchObject(TOO_LARGE);
    expect(measuredCalls('text', list).value).toMatchObject(TOO_LARGE);
    expect(compiled('text.contains(body.id)').findRescan()).toBeDefined();
  });

  test('a value that is multiplied again and again is refused', () => {
    for (const grown of ['a + a + a + a', '[a, a, a, a]']) {
      const source = times(18, () => 0).reduce((inner) => `cel.bind(a, ${grown}, ${inner})`, 'a');
      const value = compiled(`cel.bind(a, body.s, ${source})`).evaluate(scopeOf(bodyOf(1)));
      expect(value).toMatchObject(TOO_LARGE);
    }
  });

  test('a response is held to the same', () => {
    const body = { text: JSON.stringify(bodyOf(5000)), contentType: null };
    const scope = withResponse(scopeOf({}), { status: 200, headers: new Map(), body });
    expect(compiled('response.body.s.lastIndexOf(response.body.t)').evaluate(scope)).toMatchObject(TOO_LARGE);
  });

  test('under `by`, it is refused and not counted as having no value', () => {
    expect(textOf(compiled('body.ids.join(body.s)'), scopeOf(bodyOf(5000)))).toMatchObject(TOO_LARGE);
  });

  test.each(['body.s.lastIndexOf(body.t) + 2', 'size(text + body.s)'])(
    'a policy with %s loads, with a warning',
    (cost) => {
      const routes = [{ match: 'POST /a', cost }];
      const policy = compilePolicy({ tiers: { all: { limits: [] } }, routes });
      expect(warningsOf(policy)).toContainEqual({
        path: ['routes', 0, 'cost'],
        message: expect.stringMatching(/too large for it gets 400/),
      });
    },
  );
});

test('a body of 16 MiB may be gone through', () => {
  const scope = new RequestScope({ method: 'POST', path: '/' });
  scope.setBody({ text: '{}', contentType: null });
  scope.body.add('image', 'a'.repeat(16 << 20));
  expect(holds(compiled("body.image.contains('b') || body.image.contains('a')"), scope)).toBe(true);
});

test('values of ever new shapes leave the library with few types to keep', () => {
  const shaped = (bits) =>
    times(20, (at) => (bits >> at) & 1).reduce((inner, bit) => (bit ? [inner] : { a: inner }), 1);
  const types = new Set();
  const { get } = Map.prototype;
  const scope = scopeOf(times(500, (index) => shaped(index * 2039)));
  Map.prototype.get = function (key) {
    const value = get.call(this, key);
    if (value?.kind === 'list' || value?.kind === 'map') types.add(value);
    return value;
  };
  try {
    expect(compiled('body.exists(x, x == 1)').evaluate(scope)).toBe(false);
  } finally {
    Map.prototype.get = get;
  }
  expect(types.size).toBeGreaterThan(0);
  expect(types.size).toBeLessThan(100);
});

describe('any expression that a policy accepts', async () => {
  const form = (...templates) =>
    fc.oneof(...templates.map(([make, ...parts]) => fc.tuple(...parts).map((made) => make(...made))));
  /** `texts` and `lists` are the local names in reach. */
  const grammar = (depth, texts = [], lists = []) => {
    const text = fc.constantFrom(
      'body.s',
      'body.t',
      'body.market',
      'text',
      'headers.note',
      "'a'",
      ...texts,
      ...texts,
      ...texts,
    );
    const list = fc.constantFrom('body.ids', 'body.more', "['1', '2']", ...lists, ...lists);
    if (depth === 0) return { text, list, bool: form([(a, b) => `${a} == ${b}`, text, text]) };
    const inner = grammar(depth - 1, texts, lists);
    const inLoop = grammar(depth - 1, [...texts, 'x'], lists);
    const method = (names) => fc.constantFrom(...names.split(' '));
    const bound = (kind) => [
      [(a, b) => `cel.bind(w, ${a}, ${b})`, inner.text, grammar(depth - 1, [...texts, 'w'], lists)[kind]],
      [(a, b) => `cel.bind(l, ${a}, ${b})`, inner.list, grammar(depth - 1, texts, [...lists, 'l'])[kind]],
    ];
    return {
      text: form(
        [(a) => a, text],
        [(a, b) => `(${a} + ${b})`, inner.text, inner.text],
        [(a, name) => `${a}.${name}()`, inner.text, method('trim lowerAscii')],
        [(a, b) => `${a}.join(${b})`, inner.list, inner.text],
        [(a) => `string(size(${a}))`, inner.text],
      ),
      list: form(
        [(a) => a, list],
        [(a, b) => `(${a} + ${b})`, inner.list, inner.list],
        [(a, b) => `${a}.split(${b})`, inner.text, inner.text],
        [(a, b) => `${a}.map(x, ${b})`, inner.list, inLoop.text],
        [(a, b) => `${a}.filter(x, ${b})`, inner.list, inLoop.bool],
      ),
      bool: form(
        [(a, name, b) => `${a}.${name}(x, ${b})`, inner.list, method('all exists exists_one'), inLoop.bool],
        [(a, b) => `${a}.exists_one(x, ${b})`, list, inLoop.bool],
        [(a, name, b) => `${a}.${name}(${b})`, inner.text, method('contains startsWith'), inner.text],
        [(a, b) => `(${a}.lastIndexOf(${b}) > 0)`, inner.text, inner.text],
        [(a, b) => `(${a} in ${b})`, inner.text, inner.list],
        [(a, b) => `(${a} == ${b})`, inner.list, inner.list],
        [(a) => `body.caps[?${a}].hasValue()`, inner.text],
        [(a, b) => `(${a} || ${b})`, inner.bool, inner.bool],
        ...bound('bool'),
      ),
    };
  };
  const sources = (await fc.sample(grammar(3).bool, { seed: 24, numRuns: 500 })).filter(
    (source) => tryCompile(source, 'response', 'anything') instanceof Expression,
  );
  const sized = (n) => scopeOf({ ...bodyOf(n), more: bodyOf(n).ids }, 'a'.repeat(n));

  /** Counts, apart from the meter, the entries of the body's lists that are read. */
  function watched(n) {
    const scope = sized(n);
    const reads = { count: 0 };
    const get = (list, key) => {
      reads.count++;
      return list[key];
    };
    for (const name of ['ids', 'more']) scope.body.set(name, new Proxy(scope.body.get(name), { get }));
    return { scope, reads };
  }

  test('does work in proportion to the request, or is warned of and stopped', () => {
    const [small, large] = [watched(200), watched(2000)];
    const seen = { linear: 0, refused: 0 };
    for (const source of sources) {
      large.reads.count = 0;
      const [before, after] = [small, large].map(({ scope }) => measured(source, scope));
      const isRefused = after.value instanceof Failure && after.value.kind === 'ambiguous';
      seen[isRefused ? 'refused' : 'linear']++;
      // The first to compare a list also measures it.
      expect(large.reads.count, source).toBeLessThan(after.steps + 20_000);
      if (compiled(source).findRescan() === undefined) {
        expect(isRefused, source).toBe(false);
        expect(after.steps, source).toBeLessThanOrEqual(15 * before.steps + 100);
      } else if (!isRefused)
        expect(after.steps, source).toBeLessThan(FREE_STEPS + 100 * large.scope.text.length);
    }
    expect(seen.linear).toBeGreaterThan(200);
    expect(seen.refused).toBeGreaterThan(20);
  });

  test('gives a small request what the library alone gives', () => {
    const scope = sized(3);
    for (const source of sources) {
      let plain = expect.any(Failure);
      try {
        plain = environmentFor('response').evaluate(source, scope);
      } catch {}
      expect(compiled(source).evaluate(scope), source).toEqual(plain);
    }
  });
});
