// Requests and responses cross to the object as JSON text, which RPC copies much faster than nested objects.

import type { Plan } from '../engine/counters/limit.ts';
import type { EncodedResponses, LimitRequest, LimitResponse } from './limiter.ts';

const encodedPlans = new WeakMap<Plan, string>();

export function encodePlan(plan: Plan): string {
  let text = encodedPlans.get(plan);
  if (text === undefined) {
    text = JSON.stringify(plan);
    encodedPlans.set(plan, text);
  }
  return text;
}

export const encodeRequests = (requests: readonly LimitRequest[]): string => JSON.stringify(requests);
export const decodeRequests = (text: string): LimitRequest[] => JSON.parse(text);

export function encodeResponses(responses: LimitResponse[]): EncodedResponses {
  return responses.some(({ outcome }) => outcome === 'known') ? responses : JSON.stringify(responses);
}

export function decodeResponses(wire: EncodedResponses): LimitResponse[] {
  return typeof wire === 'string' ? JSON.parse(wire) : wire;
}
