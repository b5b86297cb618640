import * as z from 'zod/mini';
import { nonEmptyList, nonEmptyText } from './bounded.ts';
import { expressionSchema } from './expression.ts';
import { exactly } from './problems.ts';

const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/;

/** Whoever can change the keys on their way can sign in as anybody. */
function isSafeToFetch(address: string): boolean {
  if (!URL.canParse(address)) return false;
  const { protocol, hostname, username, password } = new URL(address);
  if (username || password) return false;
  return protocol === 'https:' || (protocol === 'http:' && LOOPBACK.test(hostname));
}

const place = expressionSchema('key', 'text');
const name = nonEmptyText(2000);

export const keyFromSchema = z.union([place, nonEmptyList(place, 16)], {
  error: 'write an expression, or a list of up to 16',
});

const names = z.union([name, nonEmptyList(name, 16)], { error: 'write a string, or a list of up to 16' });

export const jwtSchema = exactly({
  jwks_url: name.check(
    z.refine(isSafeToFetch, 'write an https address without a password; http is for loopback only'),
  ),
  issuer: names,
  audience: z.optional(names),
  require: z.optional(expressionSchema('token', 'condition')),
  token_from: z.optional(keyFromSchema),
  account: z.optional(expressionSchema('token', 'scalar')),
  tier: z.optional(expressionSchema('token', 'text')),
  share_accounts: z.optional(z.boolean()),
}).check(
  z.refine((jwt) => jwt.audience !== undefined || jwt.require !== undefined, {
    error: 'give "audience" or "require", or a token that the issuer made for any other app would pass',
    path: ['audience'],
  }),
);

export type JwtInput = z.infer<typeof jwtSchema>;
