import { withDeadline } from '../runtime/deadline.ts';
import type { Bindings } from '../runtime/invocation.ts';
import type { Limiter } from './limiter.ts';

/** Long enough for an object's first call from another continent; short enough for a cancel to wait out. */
export const LIMITER_DEADLINE_MS = 2000;

export const accountObject = (account: string): string => `account:${account}`;
export const addressObject = (address: string): string => `address:${address}`;

/**
 * Makes one call to the named limiter object, and throws if it fails or is late. It is never sent
 * again, since a failed call may still have been charged. The runtime's own retries cannot run it twice.
 */
export function callLimiter<Result>(
  { LIMITER }: Pick<Bindings, 'LIMITER'>,
  name: string,
  call: (limiter: DurableObjectStub<Limiter>) => PromiseLike<Result>,
): Promise<Result> {
  return withDeadline(call(LIMITER.getByName(name)), LIMITER_DEADLINE_MS);
}
