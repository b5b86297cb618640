import { addressGroup, isDistinctive } from '../../engine/policy/address.ts';
import { LONGEST_ADDRESS } from '../../engine/policy/ip.ts';
import type { Source } from '../../protocol/signed-keys.ts';
import { BoundedMap } from '../../runtime/bounded-map.ts';
import type { AdmissionRequest } from '../callers/request.ts';
import type { Attempt } from '../charging/planner.ts';
import { INDISTINCT, type SignedParts, SignedRule } from './rule.ts';

const MAX_ADDRESSES = 10_000;

/** Tells which requests come with a key that proves nothing until the origin has accepted one from their address. */
export class SignedRequests {
  readonly #parts: SignedParts;
  /** Parsing an address costs more than all else that signed keys add. */
  readonly #groups = new BoundedMap<string | null, string>(MAX_ADDRESSES);

  constructor(parts: SignedParts) {
    this.#parts = parts;
  }

  /** Nothing for a caller who has been verified already: by a token, an app's own check or a socket's login. */
  ruleFor({ request, caller }: Attempt<AdmissionRequest>): SignedRule | undefined {
    if (caller.kind !== 'key' || !caller.isRegistered) return undefined;
    if (request.kind === 'message' && request.socket.isLoggedIn) return undefined;
    const source: Source = { keyId: caller.keyId, address: this.#groupOf(request.address) };
    return new SignedRule(source, this.#parts);
  }

  #groupOf(address: string | null): string {
    // Cut to one character past the maximum. That bounds the cache's key, and an address that is too long is still refused.
    const given = address?.slice(0, LONGEST_ADDRESS + 1) ?? null;
    return this.#groups.obtain(given, () =>
      isDistinctive(given) ? addressGroup(given, this.#parts.policy.ipv6Prefix) : INDISTINCT,
    );
  }
}
