import { log } from '../../runtime/log.ts';
import type { AdmissionRequest } from '../callers/request.ts';
import type { UsageEvent } from '../usage/event.ts';
import type { AdmissionResult } from './decision.ts';

/** What an unproven address sends is no part of the key's usage. */
export function usageEventOf(
  { requestId, method, route: matched }: AdmissionRequest,
  result: AdmissionResult,
  startedAt: number,
): UsageEvent {
  const { route = matched, caller, refusal, replay, shadowed = [], cost = 0, unproven } = result;
  const key = caller?.kind === 'key' && !unproven ? caller : undefined;
  const stranger = unproven ? 'unproven' : 'anonymous';
  const tier = key?.tier.name ?? (caller === undefined ? 'none' : stranger);
  return {
    requestId,
    method,
    route,
    key,
    tier,
    refusal,
    replayed: replay !== undefined,
    shadowed,
    cost,
    startedAt,
  };
}

export function logShadowRefusal(
  { requestId, route: matched }: AdmissionRequest,
  { route = matched, caller, shadowed }: AdmissionResult,
): void {
  const who =
    caller?.kind === 'key' ? { key_id: caller.keyId, account: caller.account, tier: caller.tier.name } : {};
  log('warn', 'shadow_refusal', { request_id: requestId, ...who, route: route.name, limits: shadowed });
}
