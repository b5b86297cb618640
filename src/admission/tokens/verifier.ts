// Loaded with the first token, so that jose is no part of a Worker's start-up.

import type { CryptoKey, JWK, JWTVerifyGetKey, JWTVerifyOptions } from 'jose';
import { JWKSMultipleMatchingKeys } from 'jose/errors';
import { createLocalJWKSet } from 'jose/jwks/local';
import { jwtVerify } from 'jose/jwt/verify';
import type { TokenRules } from '../../engine/policy/callers.ts';

export type TokenCheck =
  | { readonly expiresAt: number }
  /** `needsKey` says that a key which the issuer has published since might verify it. */
  | { readonly reason: string; readonly needsKey?: boolean };

/** A token is used as soon as it is issued, by an issuer whose clock may be a little ahead. */
const CLOCK_SKEW_MS = 5000;
const CLAIM_REASONS: Readonly<Record<string, string>> = {
  iss: 'is from another issuer',
  aud: 'is meant for another audience',
  exp: 'has no expiry',
};

const keySets = new WeakMap<readonly string[], JWTVerifyGetKey>();

/** Checks all but whether the token has expired, which does not matter to a stream that is open. */
export async function verify(
  token: string,
  keys: readonly string[],
  { issuers: issuer, audience }: TokenRules,
): Promise<TokenCheck> {
  const keySet = keySets.get(keys) ?? createLocalJWKSet({ keys: keys.map((key) => JSON.parse(key) as JWK) });
  keySets.set(keys, keySet);
  const options = { issuer, audience, requiredClaims: ['exp'], clockTolerance: Number.MAX_SAFE_INTEGER };
  try {
    return await verifyBy(keySet, token, options);
  } catch (error) {
    if (!(error instanceof JWKSMultipleMatchingKeys)) return failedCheck(error);
    // A token need not name its key.
    for await (const key of error) {
      const check = await verifyBy(() => key as CryptoKey, token, options).catch(failedCheck);
      if (!('needsKey' in check)) return check;
    }
    return failedCheck(error);
  }
}

async function verifyBy(key: JWTVerifyGetKey, token: string, options: JWTVerifyOptions): Promise<TokenCheck> {
  const { exp = 0, nbf = 0 } = (await jwtVerify(token, key, options)).payload;
  return nbf * 1000 > Date.now() + CLOCK_SKEW_MS ? { reason: 'is not valid yet' } : { expiresAt: exp * 1000 };
}

/** In our own words, since the library's may quote the token. */
function failedCheck(error: unknown): TokenCheck {
  const { code, claim = '' } = error as { code?: string; claim?: string };
  switch (code) {
    case 'ERR_JWT_CLAIM_VALIDATION_FAILED':
      return { reason: CLAIM_REASONS[claim] ?? `has a malformed "${claim}" claim` };
    case 'ERR_JOSE_NOT_SUPPORTED':
      return { reason: 'is unsigned, or uses an algorithm or extension that is not accepted' };
    case 'ERR_JWS_INVALID':
    case 'ERR_JWT_INVALID':
      return { reason: 'is malformed' };
    default:
      return { reason: "is not signed by one of the issuer's keys", needsKey: true };
  }
}
