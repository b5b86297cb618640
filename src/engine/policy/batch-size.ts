import type { Tier } from './policy.ts';

/** The length of an array, or of an object's longest top-level array. */
export function batchSize(value: unknown): number | undefined {
  if (Array.isArray(value)) return value.length;
  if (typeof value !== 'object' || value === null) return undefined;
  const fields = value instanceof Map ? [...value.values()] : Object.values(value);
  const lengths = fields.flatMap((field) => (Array.isArray(field) ? field.length : []));
  return lengths.length === 0 ? undefined : lengths.reduce((a, b) => Math.max(a, b));
}

/** Why a tier refuses a batch of this size, if it does. A caller without a key has no tier, and no such bound. */
export function oversizedBatch(tier: Tier | undefined, items: number | undefined): string | undefined {
  if (tier?.max_batch === undefined || items === undefined || items <= tier.max_batch) return undefined;
  return `The batch has ${items} entries, and the tier ${tier.name} allows ${tier.max_batch}.`;
}
