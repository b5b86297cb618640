import type { KeyCache } from '../keys/cache.ts';
import { callLimiter } from '../limiter/handle.ts';
import type { Ask, Revisions, Verdict } from '../limiter/protocol.ts';
import type { Policy } from '../policy/policy.ts';
import { isExitLane } from '../policy/routes.ts';
import type { Invocation } from '../runtime/invocation.ts';
import { type QuietLog, reasonOf } from '../runtime/log.ts';
import { type Caller, type Claim, Identifier } from './identify.ts';
import { Outage } from './outage.ts';
import { Planner } from './planner.ts';
import { type Ruling, refusalFor } from './ruling.ts';

/** Identifies, plans and admits: everything about a request up to the origin. One per isolate and policy. */
export class Gate {
  readonly policy: Policy;
  readonly #identifier: Identifier;
  readonly #planner: Planner;
  readonly #outage: Outage;
  readonly #log: QuietLog;

  constructor(policy: Policy, keys: KeyCache, log: QuietLog) {
    this.policy = policy;
    this.#identifier = new Identifier(policy, keys, log);
    this.#planner = new Planner(policy);
    this.#outage = new Outage(policy);
    this.#log = log;
  }

  async rule(claim: Claim, invocation: Invocation): Promise<Ruling> {
    const caller = await this.#identifier.identify(claim, invocation);
    if ('code' in caller) return { refusal: caller };
    if (claim.route.lane === 'exempt') return { caller };
    return this.#admit(claim, caller, caller.kind === 'key' ? caller.revisions : undefined, invocation);
  }

  async #admit(
    claim: Claim,
    caller: Caller,
    revisions: Revisions | undefined,
    invocation: Invocation,
  ): Promise<Ruling> {
    const plan = this.#planner.plan(caller, claim.route, undefined);
    const verdict = await this.#ask(caller, { plan, revisions }, invocation);
    const withoutLimiter = (): Ruling => ({
      caller,
      refusal: this.#outage.refusalFor(caller.object, claim.route.lane, plan, Date.now()),
    });
    if (verdict === undefined) return withoutLimiter();
    if (verdict.outcome === 'read') return { caller, reading: verdict };
    if (verdict.outcome !== 'stale')
      return { caller, reading: verdict, refusal: refusalFor(verdict, plan.cost) };

    const renewed = await this.#identifier.reidentify(claim, verdict.current, invocation);
    // The new record is at least as recent as this request, so it needs no second check.
    if (!('code' in renewed)) return this.#admit(claim, renewed, undefined, invocation);
    // With D1 down, a key that has not itself changed is still known to be good, and may get out.
    const keyStands = renewed.code === 'LIMITER_UNAVAILABLE' && verdict.current.key <= (revisions?.key ?? 0);
    return keyStands && isExitLane(claim.route.lane) ? withoutLimiter() : { refusal: renewed };
  }

  async #ask(caller: Caller, ask: Ask, { env }: Invocation): Promise<Verdict | undefined> {
    try {
      return await callLimiter<Verdict>(env, caller.object, (limiter) => limiter.admit(ask));
    } catch (error) {
      this.#log.write('error', 'limiter_unavailable', '', { object: caller.object, reason: reasonOf(error) });
      return undefined;
    }
  }
}
