import { isJwt } from '../engine/expressions/claims.ts';
import { type Expression, Failure } from '../engine/expressions/expression.ts';
import { type RequestScope, withVariables } from '../engine/expressions/scope.ts';
import type { KeyPlaces } from '../engine/policy/callers.ts';
import { paramsOf } from '../engine/policy/params.ts';
import type { Policy } from '../engine/policy/policy.ts';
import { bearerToken } from '../engine/policy/request-head.ts';
import { type Route, readingsOf } from '../engine/policy/route.ts';
import type { RequestContent } from './content.ts';
import { basicFields, type Credential } from './credential.ts';
import { KNOWN_CALLER, STRANGER } from './read-body.ts';
import { type Refusal, refusal, unreadable } from './refusal.ts';

const TWO_KEYS = refusal('API_KEY_INVALID', { message: 'The request names two different keys.' });

type Found = Credential | Refusal | undefined;

/** What is known of a credential before the body is read: that it is good, that it is not, or why to go no further. */
type Vet = (credential: Credential) => Promise<boolean | Refusal>;

/**
 * The key in the places that `key_from` lists, or failing that a bearer token for `jwt`. If one of the places
 * is in the body, only a caller whom `vet` knows from the rest of the request may have a large one.
 */
export async function findKey(
  { keyPlaces, tokenRules }: Policy,
  route: Route,
  content: RequestContent,
  vet: Vet = async () => true,
): Promise<Found> {
  const { outsideBody = [], inBody = [] } = keyPlaces ?? {};
  const { scope } = content;
  // A check need not give headers that nothing reads.
  const readsHeaders = tokenRules !== undefined || outsideBody.some((place) => place.reads('headers'));
  const bearer = readsHeaders ? bearerToken(scope.headers) : undefined;
  const token = tokenRules && bearer !== undefined && isJwt(bearer) ? bearer : undefined;
  const keysIn = (places: readonly Expression[]): (string | Failure)[] =>
    valuesIn(places, route, scope).filter(
      (value) => value instanceof Failure || token === undefined || !value.includes(token),
    );
  const choose = (values: readonly (string | Failure)[]): Found => {
    const secret = onlyKey(values) ?? token;
    return typeof secret === 'string' ? { secret, bearer: secret === bearer } : secret;
  };

  const named = keysIn(outsideBody);
  const found = choose(named);
  if (inBody.length === 0 || (found !== undefined && 'code' in found)) return found;

  const known = found === undefined ? false : await vet(found);
  // A key in the body would win over a bad token, and cannot mend a bad key.
  if (typeof known === 'object' && named.length > 0) return known;
  const fault = await content.loadBody(known === true ? KNOWN_CALLER : STRANGER);
  if (fault !== undefined) return typeof known === 'object' ? known : fault;
  return faultInBody(scope) ?? choose([...named, ...keysIn(inBody)]);
}

/** The one key that a request names outside its body, if it does. */
export function keyOutsideBody(places: KeyPlaces, route: Route, scope: RequestScope): string | undefined {
  const key = onlyKey(valuesIn(places.outsideBody, route, scope));
  return typeof key === 'string' ? key : undefined;
}

/** Each non-empty string that the places give, and each place that origins would read differently. */
function valuesIn(places: readonly Expression[], route: Route, scope: RequestScope): (string | Failure)[] {
  const routes = route.choice?.candidates ?? readingsOf(route);
  scope.setParams(() => new Map(routes.flatMap((reading) => [...paramsOf(reading, scope.path)])));
  return places.flatMap((place) => {
    const value = place.evaluate(
      place.reads('basic') ? withVariables(scope, { basic: basicFields(scope.headers) }) : scope,
    );
    if (value instanceof Failure) return value.kind === 'ambiguous' ? value : [];
    return typeof value === 'string' && value !== '' ? value : [];
  });
}

function onlyKey(values: readonly (string | Failure)[]): string | Refusal | undefined {
  const failure = values.find((value) => value instanceof Failure);
  if (failure) return refusal('API_KEY_INVALID', { message: `The key is unclear: ${failure.message}` });
  return values.every((value) => value === values[0]) ? (values[0] as string | undefined) : TWO_KEYS;
}

/** A lenient origin might find a key in a body that cannot be parsed here. */
function faultInBody(scope: RequestScope): Refusal | undefined {
  const fault = scope.body === null ? scope.ambiguities.take() : undefined;
  return fault === undefined ? undefined : unreadable(new Failure('ambiguous', fault));
}
