import { compile, type Expression, Failure } from '../expressions/expression.ts';
import { holds } from '../expressions/results.ts';
import type { RequestScope, Scope } from '../expressions/scope.ts';
import { isTokenOf, type TokenRules, tokensIn } from './callers.ts';
import type { Route } from './route.ts';
import type { SignedKeysInput } from './schema/signed-keys.ts';

/**
 * What the origin made of a request's signature. It has `declined` one that it neither accepted nor rejected,
 * and did not act on. What became of any other is `unknown`.
 */
export type SignatureVerdict = 'accepted' | 'rejected' | 'declined' | 'unknown';

interface SignedRequest {
  readonly method: string;
  readonly route: Route;
  readonly isUpgrade?: boolean | undefined;
  readonly content?: { readonly bearerToken: string | undefined; readonly scope: RequestScope };
}

/**
 * Whether an origin may accept the request without looking at its signature, so that it proves nothing. With a token
 * of the policy's issuer beside the key, the origin may have accepted the token alone. A place that cannot be read may hold one.
 */
export function mayGoUnchecked(
  { method, route, isUpgrade, content }: SignedRequest,
  tokens?: TokenRules,
): boolean {
  if (method === 'OPTIONS' || method === 'HEAD' || isUpgrade) return true;
  if (tokens === undefined || content === undefined) return false;
  const placed = tokens.places && !route.message ? tokensIn(tokens.places.all, route, content.scope) : [];
  return [content.bearerToken, ...placed].some(
    (token) => token instanceof Failure || isTokenOf(tokens, token),
  );
}

/** Whether such a request proves its address if it is accepted. On a public route an unproven caller is anonymous. */
export function canProve(request: SignedRequest, tokens?: TokenRules): boolean {
  return request.route.proves && !request.route.public && !mayGoUnchecked(request, tokens);
}

/** How to read the origin's verdict from its response. */
export class SignedKeys {
  readonly expressions: readonly Expression[];
  readonly #accepted: Expression | undefined;
  readonly #rejected: Expression | undefined;

  constructor(input: Exclude<SignedKeysInput, false>) {
    const { accepted, rejected } = input === true ? { accepted: undefined, rejected: undefined } : input;
    this.#accepted = accepted === undefined ? undefined : compile(accepted, 'response', 'condition');
    this.#rejected = rejected === undefined ? undefined : compile(rejected, 'response', 'condition');
    this.expressions = [this.#accepted ?? [], this.#rejected ?? []].flat();
  }

  /** Whether it takes this variable to tell a rejection, or with `acceptance` to tell that too. */
  reads(name: string, { acceptance }: { readonly acceptance: boolean }): boolean {
    return Boolean(this.#rejected?.reads(name) || (acceptance && this.#accepted?.reads(name)));
  }

  mayBeRejection(status: number): boolean {
    return this.#rejected !== undefined || status === 401 || status === 403;
  }

  /** `answered` gives the request's scope with the response in it. It is called only for an expression. */
  verdictOn(
    status: number,
    answered: () => Scope,
    { acceptance }: { readonly acceptance: boolean },
  ): SignatureVerdict {
    if (status === 401 || status === 403) return 'rejected';
    if (this.#rejected !== undefined && holds(this.#rejected, answered()) === true) return 'rejected';
    if (!acceptance) return 'unknown';
    const accepted = this.#accepted
      ? holds(this.#accepted, answered())
      : status === 101 || (status >= 200 && status < 300);
    if (accepted === true) return 'accepted';
    const mayHaveActed = status >= 500 || (status < 400 && (status >= 300 || accepted instanceof Failure));
    return mayHaveActed ? 'unknown' : 'declined';
  }
}
