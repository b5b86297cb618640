import type { Target } from '../policy/routes.ts';

const METHOD_FIELDS = ['x-http-method-override', 'x-http-method', 'x-method-override'];
const PATH_FIELDS = ['x-original-url', 'x-rewrite-url'];
const MAX_METHODS = 8;

/** The other methods and paths that a request asks for, in ways that some origins obey. */
export function rewritesOf({ method, path }: Target, query: string, headers: Headers): Target[] {
  const methods = query === '' ? [] : new URLSearchParams(query).getAll('_method');
  const paths: string[] = [];
  for (const name of METHOD_FIELDS) methods.push(...(headers.get(name)?.split(',', MAX_METHODS) ?? []));
  for (const name of PATH_FIELDS) paths.push(...(headers.get(name)?.split('?', 1) ?? []));
  if (methods.length === 0 && paths.length === 0) return [];
  const distinct = [...new Set([method, ...methods].map((other) => other.trim().toUpperCase()))];
  return distinct
    .slice(0, MAX_METHODS)
    .flatMap((other) => [path, ...paths].map((path) => ({ method: other, path })));
}
