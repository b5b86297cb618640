import { isJwt } from '../engine/expressions/claims.ts';
import { Failure } from '../engine/expressions/expression.ts';
import type { RequestScope } from '../engine/expressions/scope.ts';
import { tokensIn } from '../engine/policy/callers.ts';
import { type PlacedValue, type Places, valuesIn } from '../engine/policy/places.ts';
import type { Policy } from '../engine/policy/policy.ts';
import { bearerToken } from '../engine/policy/request-head.ts';
import type { Route } from '../engine/policy/route.ts';
import type { RequestContent } from './content.ts';
import type { Credential } from './credential.ts';
import { boundOn, STRANGER } from './read-body.ts';
import { type Refusal, refusal, unreadable } from './refusal.ts';

type Found = Credential | Refusal | undefined;

/** What is known of a credential before the body is read: that it is good, that it is not, or why to go no further. */
type Vet = (credential: Credential) => Promise<boolean | Refusal>;

interface Searched<Content> {
  readonly route: Route;
  readonly content: Content;
  /** What it has where keys usually are. That counts only without `key_from`. */
  readonly credential?: Credential | undefined;
}

/** A request whose body need not be at hand. */
type Head = Searched<Pick<RequestContent, 'scope'>>;

/**
 * The request's key or, failing that, its token, under a policy with `key_from` or `jwt.token_from`. If one of the
 * places is in the body, only a caller whom `vet` knows from the rest of the request may have a large one.
 */
export async function findKey(
  policy: Policy,
  request: Searched<RequestContent>,
  vet: Vet = async () => true,
): Promise<Found> {
  const { content } = request;
  const { key, token } = search(policy, request, 'outsideBody');
  const found = key ?? token;
  if (!policy.credentialPlaces?.inBody.length || (found !== undefined && 'code' in found)) return found;

  const known = found === undefined ? false : await vet(found);
  // A key in the body would win over a bad token, and cannot mend a bad key.
  if (typeof known === 'object' && key !== undefined) return known;
  const fault = await content.loadBody(known === true ? boundOn(request.route) : STRANGER);
  if (fault !== undefined) return typeof known === 'object' ? known : fault;
  const unparsed = faultInBody(content.scope);
  if (unparsed !== undefined) return unparsed;
  const inWhole = search(policy, request, 'all');
  return inWhole.key ?? inWhole.token;
}

/** The one key or token that a request names outside its body, if it does. */
export function keyOutsideBody(policy: Policy, request: Head): string | undefined {
  const { key, token } = search(policy, request, 'outsideBody');
  const found = key ?? token;
  return found === undefined || 'code' in found ? undefined : found.secret;
}

/** A JWT is never taken for a key, if it is a bearer token or is where tokens are. */
function search(policy: Policy, request: Head, part: keyof Places): { key: Found; token: Found } {
  const { keyPlaces, tokenRules } = policy;
  const { route, content, credential } = request;
  const bearer = bearerOf(policy, request);
  const bearerJwts = tokenRules && bearer !== undefined && isJwt(bearer) ? [bearer] : [];
  const tokens = tokenRules?.places ? tokensIn(tokenRules.places[part], route, content.scope) : bearerJwts;
  const jwts = [...bearerJwts, ...tokens].filter((token) => typeof token === 'string');
  const named = keyPlaces
    ? valuesIn(keyPlaces[part], route, content.scope)
    : [credential?.secret ?? []].flat();
  const keys = named.filter((value) => value instanceof Failure || !jwts.some((jwt) => value.includes(jwt)));
  return { key: onlyOne('key', keys, keys[0] === bearer), token: onlyOne('token', tokens, true) };
}

/** The headers are read only if the policy does so, since a check need not give them otherwise. */
function bearerOf({ keyPlaces, tokenRules }: Policy, { content, credential }: Head): string | undefined {
  if (keyPlaces === undefined) return credential?.bearer ? credential.secret : undefined;
  const takesBearer = tokenRules !== undefined && tokenRules.places === undefined;
  const readsHeaders = takesBearer || keyPlaces.outsideBody.some((place) => place.reads('headers'));
  return readsHeaders ? bearerToken(content.scope.headers) : undefined;
}

function onlyOne(noun: 'key' | 'token', values: readonly PlacedValue[], bearer: boolean): Found {
  const failure = values.find((value) => value instanceof Failure);
  if (failure) return refusal('API_KEY_INVALID', { message: `The ${noun} is unclear: ${failure.message}` });
  const [secret] = values;
  if (values.some((value) => value !== secret))
    return refusal('API_KEY_INVALID', { message: `The request names two different ${noun}s.` });
  return typeof secret === 'string' ? { secret, bearer } : undefined;
}

/** A lenient origin might find a key in a body that cannot be parsed here. */
function faultInBody(scope: RequestScope): Refusal | undefined {
  const fault = scope.body === null ? scope.ambiguities.take() : undefined;
  return fault === undefined ? undefined : unreadable(new Failure('ambiguous', fault));
}
