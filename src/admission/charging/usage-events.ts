import { log } from '../../runtime/log.ts';
import type { UsageEvent } from '../usage/event.ts';
import type { Admitted, Decision } from './decision.ts';

const NONE: readonly never[] = [];

/** A request that may be a forger's is no part of the key's usage. */
export function usageEventOf(decision: Decision, startedAt: number): UsageEvent {
  const { request, caller, view, cost } = decision;
  const isUnproven = view.kind === 'withheld';
  const key = caller?.kind === 'key' && !isUnproven ? caller : undefined;
  const stranger = isUnproven ? 'unproven' : 'anonymous';
  return {
    requestId: request.requestId,
    method: request.method,
    route: request.route,
    key,
    tier: key?.tier.name ?? (caller === undefined ? 'none' : stranger),
    refusal: decision.kind === 'refused' ? decision.refusal : undefined,
    replayed: decision.kind === 'answered',
    shadowed: decision.kind === 'admitted' ? decision.shadowed : NONE,
    cost,
    startedAt,
  };
}

export function logShadowRefusal({ request, caller, view, shadowed }: Admitted): void {
  if (shadowed.length === 0 || view.kind === 'withheld') return;
  const who =
    caller.kind === 'key' ? { key_id: caller.keyId, account: caller.account, tier: caller.tier.name } : {};
  const { requestId, route } = request;
  log('warn', 'shadow_refusal', { request_id: requestId, ...who, route: route.name, limits: shadowed });
}
