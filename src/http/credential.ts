import { bearerToken, type HeaderSource } from '../engine/policy/request-head.ts';

export interface Credential {
  readonly secret: string;
  /** It came as a bearer token, so it may be meant for the origin and not for us. */
  readonly bearer: boolean;
}

export const MAX_TOKEN_LENGTH = 16_384;

/** `user` and `password` of Basic authentication. Both are empty if the request has none that can be read. */
export function basicFields(headers: HeaderSource): Map<string, string> {
  const encoded = /^basic[ \t]+(.+)$/is.exec(headers.get('authorization') ?? '')?.[1] ?? '';
  const [user = '', ...password] = decodeBase64(encoded).split(':');
  return new Map([
    ['user', user],
    ['password', password.join(':')],
  ]);
}

export function credentialOf(headers: HeaderSource, keyHeader: string): Credential | undefined {
  const named = headers.get(keyHeader);
  if (named && keyHeader !== 'authorization') return { secret: named, bearer: false };
  const secret = bearerToken(headers) ?? named;
  return secret ? { secret, bearer: true } : undefined;
}

export function queryCredential({ searchParams }: URL): Credential | undefined {
  const secret = searchParams.get('api_key');
  return secret ? { secret, bearer: false } : undefined;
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
