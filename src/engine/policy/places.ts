// The places in a request that `key_from` and `jwt.token_from` name, and what a request has in them.

import { compile, type Expression, Failure } from '../expressions/expression.ts';
import { type RequestScope, withVariables } from '../expressions/scope.ts';
import { paramsOf } from './params.ts';
import type { HeaderSource } from './request-head.ts';
import { type Route, readingsOf } from './route.ts';

export interface Places {
  readonly all: readonly Expression[];
  readonly outsideBody: readonly Expression[];
  readonly inBody: readonly Expression[];
}

/** A non-empty string, or the reason why origins would read the place differently. */
export type PlacedValue = string | Failure;

/** Nothing if none of the fields is given. */
export function compilePlaces(...fields: (string | readonly string[] | undefined)[]): Places | undefined {
  const all = fields.flatMap((sources) => sources ?? []).map((source) => compile(source, 'key', 'text'));
  if (all.length === 0) return undefined;
  return {
    all,
    outsideBody: all.filter((place) => !place.reads('body')),
    inBody: all.filter((place) => place.reads('body')),
  };
}

export function valuesIn(places: readonly Expression[], route: Route, scope: RequestScope): PlacedValue[] {
  return places.flatMap((place) => {
    const value = place.evaluate(
      withVariables(scope, {
        basic: place.reads('basic') && basicFields(scope.headers),
        params: place.reads('params') && paramsOnAnyReading(route, scope.path),
      }),
    );
    if (value instanceof Failure) return value.kind === 'ambiguous' ? value : [];
    return typeof value === 'string' && value !== '' ? value : [];
  });
}

function paramsOnAnyReading(route: Route, path: string): Map<string, string> {
  const routes = route.choice?.candidates ?? readingsOf(route);
  return new Map(routes.flatMap((reading) => [...paramsOf(reading, path)]));
}

/** `user` and `password` of Basic authentication. Both are empty if the request has none that can be read. */
function basicFields(headers: HeaderSource): Map<string, string> {
  const encoded = /^basic[ \t]+(.+)$/is.exec(headers.get('authorization') ?? '')?.[1] ?? '';
  const [user = '', ...password] = decodeBase64(encoded).split(':');
  return new Map([
    ['user', user],
    ['password', password.join(':')],
  ]);
}

/** As leniently as an origin might: in either alphabet, and past any stray character. */
function decodeBase64(encoded: string): string {
  const [data = ''] = encoded.split('=');
  const digits = data
    .replaceAll('-', '+')
    .replaceAll('_', '/')
    .replace(/[^A-Za-z\d+/]/g, '');
  return atob(digits.length % 4 === 1 ? digits.slice(0, -1) : digits);
}
