import { expect, test } from 'vitest';
import { compile } from '../../../src/engine/expressions/expression.ts';
import { RequestScope } from '../../../src/engine/expressions/scope.ts';

function resultOf(source, text, contentType = null) {
  const scope = new RequestScope({ method: 'POST', path: '/', search: text });
  scope.setBody({ text, contentType });
  return compile(source, 'request', 'anything').evaluate(scope);
}

const FORM = 'application/x-www-form-urlencoded';

test.each([
  ['op', 'op=cancel&op[]=order'],
  ['op', 'op%5B%5D=order&op=cancel'],
  ['op', 'op=cancel&op[0]=order'],
  ['op', 'op=cancel&OP[x][y]=order'],
  ['op', 'op=cancel&[op]=order'],
  ['op', 'op=cancel&+op=order'],
  ['op', 'op=cancel&op%00x=order'],
  ['op', 'op[]=order'],
  ['op[]', 'op[]=cancel&op=order'],
  ['op[]', 'op[]=cancel&op[0]=order'],
  ['op[type]', 'op[type]=cancel&op=order'],
  ['order_type', 'order_type=cancel&order.type=order'],
  ['order_type', 'order_type=cancel&order[type=order'],
  ['order_type', 'order+type=order'],
])('%s has two readings in %s', (name, form) => {
  expect(resultOf(`query[?'${name}'].orValue('')`, form).kind).toBe('ambiguous');
  expect(resultOf(`body[?'${name}'].orValue('')`, form, FORM).kind).toBe('ambiguous');
});

test.each([
  ['op', 'op=a&ids[]=1&ids[]=2&ids=3', 'a'],
  ['op[]', 'op[]=a', 'a'],
  ['items[0][price]', 'items[0][price]=a&items[1][price]=b', 'a'],
  ['page[size]', 'page[size]=a&page[number]=b', 'a'],
  ['page', 'page[size]=a', ''],
  ['user.id', 'user.id=a&user=b', 'a'],
])('%s has one reading in %s', (name, form, value) => {
  expect(resultOf(`query[?'${name}'].orValue('')`, form)).toBe(value);
});

test('brackets mean nothing in the names of JSON', () => {
  expect(resultOf('body.op', '{"op":"cancel","op[]":"order"}')).toBe('cancel');
});

test.each([
  ["body.a == {'type': 'cancel'}", '{"a":{"type":"order","type":"cancel"}}'],
  ["{'type': 'cancel'} != body.a", '{"a":{"type":"cancel","type":"order"}}'],
  ["body.a == {'type': 'order'}", '{"a":{"Type":"order"}}'],
  ["body.a == {'type': 'order'}", '{"a":{"type":"order","TYPE":"order"}}'],
  ["body.a == {'type': 'order'}", '{"a":{"type":"order","x":1,"x":2}}'],
  ["body == {'a': [{'type': 'cancel'}]}", '{"a":[{"type":"order","type":"cancel"}]}'],
  ["body.a in [{'type': 'cancel'}]", '{"a":{"type":"order","type":"cancel"}}'],
  ["{'type': 'cancel'} in body.a", '{"a":[{"type":"order","type":"cancel"}]}'],
  ['body.a == body.b', '{"a":{"x":1,"x":2},"b":{"x":2}}'],
  ["query == {'op': 'cancel'}", 'op=order&op=cancel'],
])('%s has two readings in %s', (source, text) => {
  expect(resultOf(source, text).kind).toBe('ambiguous');
});

test.each([
  ["body.a == {'type': 'cancel'}", '{"a":{"type":"cancel","type":"cancel"},"b":1,"b":2}'],
  ['body.a != null', '{"a":{"x":1,"x":2}}'],
  ["body.a == [[[[[[{'a': 1}]]]]]]", '{"a":[[[[[[{"a":1}]]]]]]}'],
  ["[[[[[[{'a': 1}]]]]]] in body.a", '{"a":[[[[[[[{"a":1}]]]]]]]}'],
])('%s holds for %s', (source, text) => {
  expect(resultOf(source, text)).toBe(true);
});
