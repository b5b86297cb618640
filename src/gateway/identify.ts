import { Allowances } from '../keys/allowance.ts';
import type { KeyCache, Lookup } from '../keys/cache.ts';
import { overrideLimits } from '../keys/record.ts';
import { accountObject, addressObject } from '../limiter/handle.ts';
import type { Revisions } from '../limiter/protocol.ts';
import { addressGroup } from '../policy/address.ts';
import type { Terms } from '../policy/plan.ts';
import type { Policy } from '../policy/policy.ts';
import { isExitLane, type Route } from '../policy/routes.ts';
import type { Invocation } from '../runtime/invocation.ts';
import type { QuietLog } from '../runtime/log.ts';
import { type Refusal, refusal } from './refusal.ts';

export interface Credential {
  readonly secret: string;
  /** It came as a bearer token, so it may be meant for the origin and not for us. */
  readonly bearer: boolean;
}

/** What identifying needs to know of a request. */
export interface Claim {
  readonly route: Route;
  readonly credential: Credential | undefined;
  /** As the request gave it. */
  readonly address: string | null;
}

export interface KeyCaller extends Terms {
  readonly kind: 'key';
  /** The name of its limiter object. */
  readonly object: string;
  readonly account: string;
  readonly revisions?: Revisions;
}

export interface AddressCaller {
  readonly kind: 'address';
  readonly object: string;
}

export type Caller = KeyCaller | AddressCaller;

export function bearerToken(headers: Headers): string | undefined {
  return /^bearer[ \t]+(.+)$/is.exec(headers.get('authorization') ?? '')?.[1];
}

export function credentialOf(headers: Headers, keyHeader: string): Credential | undefined {
  const named = headers.get(keyHeader);
  if (named && keyHeader !== 'authorization') return { secret: named, bearer: false };
  const secret = bearerToken(headers) ?? named;
  return secret ? { secret, bearer: true } : undefined;
}

/** The first step: who is calling. */
export class Identifier {
  readonly #policy: Policy;
  readonly #keys: KeyCache;
  readonly #log: QuietLog;
  readonly #usualLookups = new Allowances();
  /** Guesses on other routes cannot use up the look-up that a cancel needs. */
  readonly #exitLookups = new Allowances();
  /** Nor can the origin's own tokens on public routes use up those of real keys. */
  readonly #bearerLookups = new Allowances();
  readonly #callers = new WeakMap<Lookup, KeyCaller>();

  constructor(policy: Policy, keys: KeyCache, log: QuietLog) {
    this.#policy = policy;
    this.#keys = keys;
    this.#log = log;
  }

  async identify(claim: Claim, invocation: Invocation): Promise<Caller | Refusal> {
    const { route, credential, address } = claim;
    if (credential === undefined) {
      return route.public
        ? this.anonymous(address)
        : refusal('API_KEY_REQUIRED', { message: this.#howToSendKey() });
    }
    const keyLookups = isExitLane(route.lane) ? this.#exitLookups : this.#usualLookups;
    const allowances = route.public && credential.bearer ? this.#bearerLookups : keyLookups;
    const allowance = () => allowances.of(addressGroup(address, this.#policy.ipv6Prefix));
    return this.#resolve(await this.#keys.find(credential.secret, allowance, invocation), claim);
  }

  /** Identifies the caller again, after the limiter has turned back an old record. */
  async reidentify(claim: Claim, current: Revisions, invocation: Invocation): Promise<Caller | Refusal> {
    const lookup = await this.#keys.reload(claim.credential?.secret ?? '', current, invocation);
    return this.#resolve(lookup, claim);
  }

  anonymous(address: string | null): AddressCaller {
    return { kind: 'address', object: addressObject(addressGroup(address, this.#policy.ipv6Prefix)) };
  }

  #resolve(lookup: Lookup, { route, credential, address }: Claim): Caller | Refusal {
    if (lookup.outcome === 'found') return this.#callers.get(lookup) ?? this.#toCaller(lookup);
    if (lookup.outcome !== 'ended' && route.public && credential?.bearer) return this.anonymous(address);
    if (lookup.outcome === 'throttled') {
      return refusal('RATE_LIMIT_EXCEEDED', {
        message: 'Too many unknown keys from this address.',
        waitMs: lookup.waitMs,
      });
    }
    if (lookup.outcome !== 'unavailable') return refusal('API_KEY_INVALID');
    return refusal('LIMITER_UNAVAILABLE', { message: 'The key cannot be checked just now.' });
  }

  /** A key whose tier has left the policy gets the default tier, so that it can still trade and cancel. */
  #toCaller(lookup: Extract<Lookup, { outcome: 'found' }>): KeyCaller {
    const { id, account, tier: tierName, override, revisions } = lookup.key;
    const tier = this.#policy.tiers.get(tierName) ?? this.#policy.defaultTier;
    if (tier.name !== tierName) {
      this.#log.write('warn', 'tier_missing', id, { key_id: id, account, tier: tierName, using: tier.name });
    }
    const object = accountObject(account);
    const caller: KeyCaller = {
      kind: 'key',
      object,
      keyId: id,
      account,
      tier,
      override: overrideLimits(override),
      revisions,
    };
    this.#callers.set(lookup, caller);
    return caller;
  }

  #howToSendKey(): string {
    const header = this.#policy.document.key_header ?? 'X-API-Key';
    return `An API key is required. Send it in the ${header} header or as a bearer token.`;
  }
}
