// Where callers put their key, and which operations need none.
import { headerNameSchema } from '../../engine/policy/schema/dialect.ts';
import type { Description, Operation, Place } from './description.ts';

const MAX_PLACES = 16;
const SIGNATURE = /(^|[_-])(sig|sign|hmac)$|signature$/i;
/** What comes with a key, and is not it. */
const COMPANION = /timestamp|nonce|expires|passphrase|window|version|csrf|xsrf|[_-](ts|date|payload)$/i;
const SECRET = /secret|password|passphrase/i;
const KEY_ID = /(key|client|app|api|access|token)[_-]?id$/i;
const KEY_NAME = /(api|access|auth|subscription)[_-]?(key|token)$|^authorization$/i;

const SCHEME = 'headers.authorization.lowerAscii().startsWith';
const BEARER = `${SCHEME}('bearer ') ? headers.authorization.substring(7) : ''`;
const BASIC = "basic.password != '' ? basic.password : basic.user";
const AFTER_SCHEME = `${SCHEME}('basic ') ? '' : headers.authorization.substring(headers.authorization.indexOf(' ') + 1)`;

export interface Credentials {
  /** The policy's `key_header` or `key_from`. Neither is needed for a bearer token. */
  readonly fields: { readonly key_header?: string; readonly key_from?: readonly string[] };
  /** The most used first. */
  readonly places: readonly Place[];
  /** A header or parameter that holds a signature. */
  readonly signature: string | undefined;
  /** Where the key's secret is sent, if the key itself is only an id. */
  readonly secret: Place | undefined;
}

export type Access = 'public' | 'private' | 'unstated';

/**
 * By the standard, an operation with no `security` is open. Often it was only left out, so that is believed
 * for reads alone, and only where other operations have some.
 */
export function accessIn({ operations }: Description): (operation: Operation) => Access {
  const statesSecurity = operations.some(({ security }) => security?.some((way) => way.length > 0));
  return ({ method, security, parameters, isWhole }) => {
    if (!isWhole || keysIn(parameters).length > 0 || parameters.some(isSignature)) return 'private';
    if (security !== undefined) return security.some((way) => way.length === 0) ? 'public' : 'private';
    if (!statesSecurity) return 'private';
    return ['GET', 'HEAD', 'OPTIONS'].includes(method) ? 'public' : 'unstated';
  };
}

export function signatureOf({ security = [], parameters }: Operation): string | undefined {
  return [...security.flat(), ...parameters].find(isSignature)?.name;
}

export function credentialsOf({ operations, schemes }: Description): Credentials {
  const sources = [
    operations.flatMap(({ security = [] }) => security.flatMap(keyAmong)),
    keyAmong(schemes),
    operations.flatMap(({ parameters }) => keyAmong(keysIn(parameters))),
  ];
  // An id and its secret are often listed as if either would do.
  const isPair = schemes.some(isKeyId) && schemes.some(isSecret);
  const used = byUse(sources.find(({ length }) => length > 0) ?? []).filter(
    (place) => !(isPair && isSecret(place)),
  );
  // A browser sends its cookie beside any key, and a request with two keys is refused.
  const explicit = used.filter((place) => place.in !== 'cookie');
  const places = explicit.length > 0 ? explicit.slice(0, MAX_PLACES) : used.slice(0, 1);
  const signature = schemes.find(isSignature)?.name ?? operations.map(signatureOf).find(Boolean);
  const sentTogether = [
    ...(isPair ? [schemes] : []),
    ...operations.flatMap(({ security = [] }) => security),
    ...operations.map(({ parameters }) => parameters.filter((place) => place.in === 'header')),
  ];
  const ids = places.filter((place) => !isSecret(place));
  const secret = sentTogether
    .find((together) => together.some(isSecret) && together.some((place) => ids.some(isSame(place))))
    ?.find(isSecret);
  return { fields: fieldsFor(places), places, signature, secret };
}

export function takes({ security = [], parameters }: Operation, place: Place): boolean {
  return [...security.flat(), ...parameters].some(isSame(place));
}

function keysIn(parameters: readonly Place[]): Place[] {
  const hasSecret = parameters.some(isSecret);
  return parameters.filter((place) => isKey(place) || (hasSecret && place.in === 'header' && isKeyId(place)));
}

/** One of those that are sent together. */
function keyAmong(together: readonly Place[]): Place[] {
  const usable = together.filter(
    (place) => canRead(place) && !isSignature(place) && !COMPANION.test(place.name),
  );
  const open = usable.filter((place) => !isSecret(place));
  const named = open.find(isKey) ?? open.find(({ name }) => /key|token/i.test(name)) ?? open.find(isKeyId);
  const key = named ?? usable.find(isSecret) ?? usable[0];
  return key === undefined ? [] : [key];
}

function byUse(places: readonly Place[]): Place[] {
  const uses = new Map<string, { place: Place; count: number }>();
  for (const place of places) {
    const id = `${place.in} ${place.name.toLowerCase()}`;
    const { place: first, count } = uses.get(id) ?? { place, count: 0 };
    uses.set(id, { place: first, count: count + 1 });
  }
  return [...uses.values()].sort((one, other) => other.count - one.count).map(({ place }) => place);
}

function fieldsFor(places: readonly Place[]): Credentials['fields'] {
  const [first, second] = places.filter((place) => place.in !== 'bearer' && place.in !== 'jwt');
  if (first === undefined) return {};
  if (second === undefined && first.in === 'header' && expressionFor(first) !== AFTER_SCHEME)
    return { key_header: first.name };
  const expressions = new Set(places.map(expressionFor));
  if (expressions.has(AFTER_SCHEME)) expressions.delete(BEARER);
  return { key_from: [...expressions] };
}

/** `canRead` has made sure that the name can stand between quotes. */
function expressionFor({ in: part, name }: Place): string {
  if (part === 'header')
    return /^authorization$/i.test(name) ? AFTER_SCHEME : `headers['${name.toLowerCase()}']`;
  if (part === 'query') return `query['${name}']`;
  if (part === 'basic') return BASIC;
  if (part !== 'cookie') return BEARER;
  const cookies = "('; ' + headers.cookie)";
  return `${cookies}.contains('; ${name}=') ? ${cookies}.split('; ${name}=')[1].split(';')[0] : ''`;
}

function canRead({ in: part, name }: Place): boolean {
  if (!['header', 'query', 'cookie'].includes(part)) return ['bearer', 'jwt', 'basic'].includes(part);
  return headerNameSchema.safeParse(name).success && !name.includes("'");
}

function isKey(place: Place): boolean {
  return (place.in === 'header' || place.in === 'query') && KEY_NAME.test(place.name);
}

function isKeyId({ name }: Place): boolean {
  return KEY_ID.test(name);
}

function isSecret(place: Place): boolean {
  return (place.in === 'header' || place.in === 'query') && SECRET.test(place.name);
}

function isSame(one: Place): (other: Place) => boolean {
  return (other) => one.in === other.in && one.name.toLowerCase() === other.name.toLowerCase();
}

function isSignature(place: Place): boolean {
  return (place.in === 'header' || place.in === 'query') && SIGNATURE.test(place.name);
}
