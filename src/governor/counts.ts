import type { RiskVote } from './vote.ts';

export const LATENCY_BOUNDS_MS = [1, 2, 5, 10, 25, 50, 100, 250, 1000, Number.POSITIVE_INFINITY];
const MAX_ENDPOINTS = 20;

/** Totals by a name and its labels, joined with spaces. */
export type Counts = Record<string, number>;

export function addCounts(totals: Counts, more: Counts): void {
  for (const [key, count] of Object.entries(more)) totals[key] = (totals[key] ?? 0) + count;
}

/** In shadow mode, the vote that counts is the one that would have been cast. */
export function countVote(counts: Counts, vote: RiskVote, latencyMs: number): void {
  const { decision, reason_code } = vote.shadow_vote ?? vote;
  const bound = LATENCY_BOUNDS_MS.find((most) => latencyMs <= most);
  addCounts(counts, {
    [`decision ${decision} ${reason_code}`]: 1,
    [`latency ${bound}`]: 1,
    latency_sum: latencyMs,
  });
}

export function count429(counts: Counts, endpoint: string): void {
  const fits = `429 ${endpoint}` in counts || countsOf(counts, '429').length < MAX_ENDPOINTS;
  addCounts(counts, { [`429 ${fits ? endpoint : 'other'}`]: 1 });
}

export function countsOf(counts: Counts, name: string): [labels: string, count: number][] {
  return Object.entries(counts).flatMap(([key, count]) =>
    key.startsWith(`${name} `) ? [[key.slice(name.length + 1), count]] : [],
  );
}
