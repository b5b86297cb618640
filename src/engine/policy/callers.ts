import { claimsOf, isJwt } from '../expressions/claims.ts';
import { compile, type Expression, Failure } from '../expressions/expression.ts';
import type { RequestScope } from '../expressions/scope.ts';
import { compilePlaces, type PlacedValue, type Places, valuesIn } from './places.ts';
import type { Route } from './route.ts';
import type { JwtInput } from './schema/callers.ts';

/** Which tokens are accepted, and what their claims mean. */
export interface TokenRules {
  readonly jwksUrl: string;
  /** The names of one issuer, which share its keys. */
  readonly issuers: string[];
  /** A policy gives this, or `requirement`, or both. */
  readonly audience: string | string[] | undefined;
  readonly requirement: Expression | undefined;
  /** They take the place of the bearer token. */
  readonly places: Places | undefined;
  /** Without it, the account is the subject. */
  readonly account: Expression | undefined;
  readonly tier: Expression | undefined;
  readonly accountPrefix: string;
}

export function compileTokenRules(jwt: JwtInput): TokenRules {
  return {
    jwksUrl: jwt.jwks_url,
    issuers: [jwt.issuer].flat(),
    audience: jwt.audience,
    requirement: jwt.require === undefined ? undefined : compile(jwt.require, 'token', 'condition'),
    places: compilePlaces(jwt.token_from),
    account: jwt.account === undefined ? undefined : compile(jwt.account, 'token', 'scalar'),
    tier: jwt.tier === undefined ? undefined : compile(jwt.tier, 'token', 'text'),
    accountPrefix: jwt.share_accounts ? '' : 'jwt:',
  };
}

/** Whether a token claims to be from the policy's issuer. Nothing is verified. */
export function isTokenOf({ issuers }: TokenRules, token: string | undefined): boolean {
  return token !== undefined && isJwt(token) && issuers.includes(claimsOf(token).get('iss') as string);
}

/** The JWTs in these places, each of which may follow `Bearer`, and each place that is unclear. */
export function tokensIn(places: readonly Expression[], route: Route, scope: RequestScope): PlacedValue[] {
  return valuesIn(places, route, scope)
    .map((value) => (value instanceof Failure ? value : value.replace(/^bearer[ \t]+/i, '')))
    .filter((value) => value instanceof Failure || isJwt(value));
}
