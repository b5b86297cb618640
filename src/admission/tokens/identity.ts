import { claimsOf } from '../../engine/expressions/claims.ts';
import { textOf } from '../../engine/expressions/results.ts';
import { RequestScope } from '../../engine/expressions/scope.ts';
import type { TokenRules } from '../../engine/policy/callers.ts';
import { digestOf } from '../keys/secret.ts';
import { MAX_NAME_LENGTH } from '../limiter/stub.ts';

const MAX_TIER_LENGTH = 65;

export interface TokenIdentity {
  readonly account: string;
  readonly keyId: string;
  readonly tier: string | undefined;
}

/** Who a verified token says is calling, or why it is not accepted. */
export async function identityIn(
  token: string,
  rules: TokenRules,
): Promise<TokenIdentity | { reason: string }> {
  const scope = new RequestScope({ method: '', path: '' });
  scope.setCaller({ account: '', keyId: '', tier: '', claims: () => claimsOf(token) });
  if (rules.requirement && rules.requirement.evaluate(scope) !== true)
    return { reason: 'lacks the claims that this API requires' };
  const subject = nameIn(scope.claims.get('sub'));
  const name = rules.account ? nameIn(rules.account.evaluate(scope)) : subject;
  if (name === undefined) return { reason: 'names no account' };
  const account = rules.accountPrefix + escapeName(name);
  if (account.length > MAX_NAME_LENGTH) return { reason: 'names an account that is too long' };
  const tier = rules.tier && textOf(rules.tier, scope);
  return {
    account,
    keyId: `jwt_${(await digestOf(subject ?? account)).slice(0, 24)}`,
    tier: typeof tier === 'string' && tier !== '' ? tier.slice(0, MAX_TIER_LENGTH) : undefined,
  };
}

function nameIn(value: unknown): string | undefined {
  if (typeof value === 'bigint') return `${value}`;
  return typeof value === 'string' && value !== '' && value.isWellFormed() ? value : undefined;
}

/** An account goes into headers, so what they cannot carry is percent-encoded. No two names come out the same. */
function escapeName(name: string): string {
  return name.replace(/[^\x20-\x7e]|^ | $|%(?=[\dA-Fa-f]{2})/gu, encodeURIComponent);
}
