import { Ambiguities } from './fields.ts';
import { parseJson } from './json.ts';

export type Claims = ReadonlyMap<string, unknown>;

export const NO_CLAIMS: Claims = new Map();

/** Three parts in base64url, of which the first is a JSON object. An unsigned token's third is empty. */
export function isJwt(text: string): boolean {
  return /^e[wy][\w-]+\.[\w-]+\.[\w-]*$/.test(text);
}

/** What a JWT says, as expressions see it. Nothing is verified here, and a malformed token says nothing. */
export function claimsOf(token: string): Claims {
  try {
    const binary = atob((token.split('.')[1] ?? '').replaceAll('-', '+').replaceAll('_', '/'));
    const text = new TextDecoder().decode(Uint8Array.from(binary, (byte) => byte.charCodeAt(0)));
    return parseClaims(text);
  } catch {
    return NO_CLAIMS;
  }
}

export function parseClaims(json: string): Claims {
  const claims = parseJson(json, new Ambiguities());
  return claims instanceof Map ? claims : NO_CLAIMS;
}
