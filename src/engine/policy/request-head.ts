import type { Rewrites } from './route.ts';
import { METHODS } from './schema/pattern.ts';

const METHOD_FIELDS = ['x-http-method-override', 'x-http-method', 'x-method-override'];
const PATH_FIELDS = ['x-original-url', 'x-rewrite-url'];

/** The other methods and paths that a request asks for, in ways that some origins obey. */
export function rewritesOf(url: URL, headers: Headers): Rewrites | undefined {
  const asked = url.search === '' ? [] : url.searchParams.getAll('_method');
  const paths: string[] = [];
  for (const name of METHOD_FIELDS) {
    const value = headers.get(name);
    if (value !== null) asked.push(value);
  }
  for (const name of PATH_FIELDS) {
    const value = headers.get(name);
    if (value !== null) paths.push(value.replace(/^https?:\/\/[^/]*/i, '').split('?', 1)[0] as string);
  }
  if (asked.length === 0 && paths.length === 0) return undefined;
  // Methods that no pattern can name all match alike, so there are few to try however many are sent.
  const methods = asked
    .join()
    .toUpperCase()
    .split(',')
    .map((method) => method.trim());
  return { methods: [...new Set(methods.map((method) => (METHODS.includes(method) ? method : '*')))], paths };
}

/** The headers that `rewritesOf` reads, for a gateway elsewhere to read again. */
export function rewriteFields(headers: Headers): Record<string, string> {
  return Object.fromEntries(
    [...headers].filter(([name]) => METHOD_FIELDS.includes(name) || PATH_FIELDS.includes(name)),
  );
}
