import type { LimitInput } from '../../engine/policy/schema/limit.ts';
import type { Revisions } from '../../protocol/limiter.ts';
import type { Permissions } from './permissions.ts';

export type Override = LimitInput | LimitInput[];

/** A key joined with its account. Times are epoch milliseconds. */
export interface KeyRecord {
  readonly id: string;
  /** Its place in the order of creation. */
  readonly position: number;
  readonly account: string;
  readonly name: string | null;
  readonly tier: string;
  readonly override: Override | null;
  /** Absent if it may do anything, from anywhere. */
  readonly permissions: Permissions | undefined;
  readonly createdAt: number;
  readonly expiresAt: number | null;
  readonly revokedAt: number | null;
  readonly revisions: Revisions;
}

/** A key as found through one of its secrets, which a rotation may have given an end. */
export interface HeldKey extends KeyRecord {
  readonly retiresAt: number | null;
}

export function statusOf(key: KeyRecord, now: number): 'active' | 'expired' | 'revoked' {
  if (key.revokedAt !== null) return 'revoked';
  return key.expiresAt !== null && key.expiresAt <= now ? 'expired' : 'active';
}

export function isUsable(key: HeldKey, now: number): boolean {
  return statusOf(key, now) === 'active' && (key.retiresAt === null || key.retiresAt > now);
}

export function overrideLimits(override: Override | null): LimitInput[] | null {
  return override === null || Array.isArray(override) ? override : [override];
}

/** What looking a secret up comes to. */
export type Lookup =
  | { readonly outcome: 'found'; readonly key: HeldKey }
  /** `ended` is a key of ours that is revoked, expired or rotated out. */
  | { readonly outcome: 'unknown' | 'ended' | 'unavailable' }
  | { readonly outcome: 'throttled'; readonly waitMs: number };
