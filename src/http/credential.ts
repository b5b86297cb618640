import { bearerToken, type HeaderSource } from '../engine/policy/request-head.ts';

export interface Credential {
  readonly secret: string;
  /** It came as a bearer token, or from `jwt.token_from`, so it may be meant for the origin and not for us. */
  readonly bearer: boolean;
}

export const MAX_TOKEN_LENGTH = 16_384;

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
