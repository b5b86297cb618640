import { expect, test } from 'vitest';
import { Ambiguities } from '../../../src/engine/expressions/fields.ts';
import { parseMultipartForm } from '../../../src/engine/expressions/multipart.ts';
import { seededRandom } from '../../support/random.ts';

const TYPE = 'multipart/form-data; boundary=edge';
const formOf = (...parts) => `${parts.map((part) => `--edge\r\n${part}\r\n`).join('')}--edge--\r\n`;
const field = (name, value, more = '') =>
  `Content-Disposition: form-data; name="${name}"${more}\r\n\r\n${value}`;

/** The field `model`, or `null` if the request would be refused for it. */
function modelOf(text, type = TYPE) {
  const ambiguities = new Ambiguities();
  const fields = parseMultipartForm(Buffer.from(text), type, ambiguities);
  const model = fields?.get('model');
  return fields === undefined || ambiguities.take() !== undefined ? null : model;
}

test('a text field is read, and a file is not', () => {
  expect(modelOf(formOf(field('model', 'é\r\nb')))).toBe('é\r\nb');
  expect(modelOf(formOf(field('model', 'a', '; filename="a.txt"')))).toBeUndefined();
});

test("a browser's file input that was left empty is no field", () => {
  expect(modelOf(formOf(field('model', '', '; filename=""')))).toBeUndefined();
});

test('a field that says it is Latin-1 is read if it is all ASCII', () => {
  const latin = '\r\nContent-Type: text/plain; charset=ISO-8859-1';
  expect(modelOf(formOf(field('model', 'a', latin)))).toBe('a');
  expect(modelOf(formOf(field('model', 'é', latin)))).toBeNull();
});

test.each([
  ['a file with an empty name', formOf(field('model', 'a', '; filename=""'))],
  ['a file with only an encoded name', formOf(field('model', 'a', "; filename*=utf-8''a"))],
  ['a repeated field', formOf(field('model', 'a'), field('model', 'b'))],
  ['a field that is a file too', formOf(field('model', 'a'), field('model', 'b', '; filename="b"'))],
  ['a field that comes with brackets too', formOf(field('model', 'a'), field('model[]', 'b'))],
  ['two names on a part', formOf(field('other', 'a', '; name="model"'))],
  ['an encoded name', formOf(field('other', 'a', "; name*=utf-8''model"))],
  ['an escape in a name', formOf(field('mo\\del', 'a'))],
  ['two headings on a part', formOf(field('a', 'b', '\r\nContent-Disposition: form-data; name="model"'))],
  ['a transfer encoding', formOf(field('model', 'YQ==', '\r\nContent-Transfer-Encoding: base64'))],
  ['another charset', formOf(field('model', 'a', '\r\nContent-Type: text/plain; charset=utf-16le'))],
  ['a boundary after a bare line feed', formOf(field('other', `a\n--edge\n${field('model', 'b')}`))],
  ['the same in a file', formOf(field('f', `a\n--edge\n${field('model', 'b')}`, '; filename="f"'))],
  ['a part after the end', `${formOf(field('a', 'b'))}${formOf(field('model', 'b'))}`],
  ['no end', `--edge\r\n${field('model', 'a')}`],
  ['over 1,000 parts', formOf(...Array.from({ length: 1001 }, (_, index) => field(`f${index}`, 'a')))],
])('%s is refused', (_, text) => {
  expect(modelOf(text)).toBeNull();
});

test('two boundaries are refused', () => {
  expect(modelOf(formOf(field('model', 'a')), `${TYPE}; boundary=other`)).toBeNull();
});

test("a damaged form is refused, or read as the platform's parser reads it", async () => {
  const random = seededRandom(24);
  const whole = formOf(field('file', 'x', '; filename="f"'), field('model', 'large'), field('n', '2'));
  const insertions = ['', '\r\n', '\n', '--edge', '--', '"', ';', ' ', '\r\n--edge\r\n'];
  let compared = 0;
  for (let round = 0; round < 1000; round++) {
    const at = random(whole.length);
    const inserted = insertions[random(insertions.length)];
    const text = whole.slice(0, at) + inserted + whole.slice(at + random(3));
    const ours = modelOf(text);
    const theirs = await new Response(text, { headers: { 'content-type': TYPE } })
      .formData()
      .catch(() => null);
    if (ours === null || theirs === null) continue;
    compared++;
    expect(ours ?? null, JSON.stringify(text)).toBe(theirs.get('model'));
  }
  expect(compared).toBeGreaterThan(50);
});
