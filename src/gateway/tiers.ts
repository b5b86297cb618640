import { enforced } from '../policy/contradictions.ts';
import type { Policy, Tier } from '../policy/policy.ts';

/** What `tiers_path` publishes. Shadow limits are the operator's own business. */
export function describeTiers({ defaultTier, tiers }: Policy): object {
  return {
    default_tier: defaultTier.name,
    tiers: Object.fromEntries([...tiers].map(([name, tier]) => [name, describeTier(tier)])),
  };
}

function describeTier(tier: Tier): object {
  return {
    limits: enforced(tier.limits),
    cancel_reserve: enforced(tier.cancel_reserve),
    max_batch: tier.max_batch ?? null,
    max_connections: tier.max_connections ?? null,
    messages: enforced(tier.messages),
  };
}
