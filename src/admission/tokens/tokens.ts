import { claimsOf, isJwt } from '../../engine/expressions/claims.ts';
import { isTokenOf, type TokenRules } from '../../engine/policy/callers.ts';
import { type Credential, MAX_TOKEN_LENGTH } from '../../http/credential.ts';
import { type Refusal, refusal } from '../../http/refusal.ts';
import type { Invocation } from '../../protocol/bindings.ts';
import type { IssuerKeys } from '../../protocol/issuer-keys.ts';
import { BoundedMap } from '../../runtime/bounded-map.ts';
import { identityIn, type TokenIdentity } from './identity.ts';
import type { Issuer } from './issuer.ts';

/** Long tokens are remembered apart, and fewer of them, so that all together take under 25 MB. */
const USUAL_LENGTH = 2048;
const MAX_USUAL = 8000;
const MAX_LONG = 400;

const invalid = (reason: string): Refusal => refusal('API_KEY_INVALID', { message: `The token ${reason}.` });
const EXPIRED = invalid('has expired');
const NO_KEYS = refusal('LIMITER_UNAVAILABLE', { message: 'The token cannot be checked just now.' });

interface Verified<Caller> {
  readonly caller: Caller;
  readonly expiresAt: number;
  /** When the issuer's keys change, the token is verified again. */
  readonly keys: IssuerKeys;
}

/** Turns JWTs into callers, and remembers those that it has verified. */
export class Tokens<Caller extends { readonly account: string }> {
  readonly #rules: TokenRules;
  readonly #issuer: Issuer;
  readonly #callerFor: (identity: TokenIdentity) => Caller;
  readonly #usual = new BoundedMap<string, Verified<Caller>>(MAX_USUAL);
  readonly #long = new BoundedMap<string, Verified<Caller>>(MAX_LONG);

  constructor(rules: TokenRules, issuer: Issuer, callerFor: (identity: TokenIdentity) => Caller) {
    this.#rules = rules;
    this.#issuer = issuer;
    this.#callerFor = callerFor;
  }

  isToken({ secret, bearer }: Credential): boolean {
    return bearer && (this.#memoryFor(secret).get(secret) !== undefined || isJwt(secret));
  }

  /** It does not claim to be from our issuer, so it may be one of the origin's own. */
  isForeign(token: string): boolean {
    return !isTokenOf(this.#rules, token);
  }

  /** For a stream that is open already, neither the token's expiry counts nor its key's being withdrawn. */
  async callerOf(token: string, isStreamOpen: boolean, invocation: Invocation): Promise<Caller | Refusal> {
    if (token.length > MAX_TOKEN_LENGTH) return invalid(`has more than ${MAX_TOKEN_LENGTH} characters`);
    const keys = this.#issuer.known(invocation);
    const remembered = this.#memoryFor(token).get(token);
    const stands = remembered !== undefined && (isStreamOpen || remembered.keys === keys);
    const verified = stands ? remembered : await this.#verify(token, keys, isStreamOpen, invocation);
    if ('code' in verified) return verified;
    return isStreamOpen || Date.now() < verified.expiresAt ? verified.caller : EXPIRED;
  }

  async #verify(
    token: string,
    atHand: IssuerKeys | undefined,
    isStreamOpen: boolean,
    invocation: Invocation,
  ): Promise<Verified<Caller> | Refusal> {
    const { verify } = await import('./verifier.ts');
    let keys = atHand ?? (await this.#issuer.latest(invocation));
    if (keys === undefined) return NO_KEYS;
    let check = await verify(token, keys.current, this.#rules);
    if ('needsKey' in check) {
      keys = (await this.#issuer.latest(invocation)) ?? keys;
      if (keys !== atHand) check = await verify(token, keys.current, this.#rules);
    }
    const tryRetired = isStreamOpen && 'needsKey' in check;
    if (tryRetired) check = await verify(token, keys.retired, this.#rules);
    if ('reason' in check) return invalid(check.reason);

    const identity = await identityIn(token, this.#rules);
    if ('reason' in identity) return invalid(identity.reason);
    const caller = { ...this.#callerFor(identity), claims: () => claimsOf(token) };
    const verified = { caller, keys, expiresAt: tryRetired ? 0 : check.expiresAt };
    // Old tokens are easy to come by, and must not push out live ones.
    if (isStreamOpen || Date.now() < verified.expiresAt) this.#memoryFor(token).set(token, verified);
    return verified;
  }

  #memoryFor(token: string): BoundedMap<string, Verified<Caller>> {
    return token.length <= USUAL_LENGTH ? this.#usual : this.#long;
  }
}
