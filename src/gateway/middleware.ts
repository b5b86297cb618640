import type { Context, Env, MiddlewareHandler } from 'hono';
import type { Identity } from '../admission/callers/caller.ts';
import { AdmissionController } from '../admission/controller.ts';
import { fixedPolicy } from '../admission/live-policy.ts';
import { AdmissionState } from '../admission/state.ts';
import { wholeRequest } from '../enforcement/front-end.ts';
import type { PolicyInput } from '../engine/policy/schema/policy.ts';
import { type RateLimitEnv, replaceResponse, requestOf, runHandlers } from '../http/hono-context.ts';
import { LentRequest } from '../http/lent-request.ts';
import { refusePlainly } from '../http/respond.ts';
import type { Bindings } from '../protocol/bindings.ts';
import { StreamLeases } from '../streams/leases.ts';
import { followEnv, requireBindings } from './isolate/env.ts';
import { configure, Misconfiguration } from './isolate/misconfiguration.ts';
import { policySource } from './policy-source.ts';
import type { Backend } from './proxy/backend.ts';
import type { Identify } from './proxy/own-check.ts';
import { Pipeline } from './proxy/pipeline.ts';

export interface RateLimitOptions<AppEnv extends Env = Env> {
  /** A preset's name, JSON text or a policy. By default the `POLICY` variable, or `trading`. */
  readonly policy?: PolicyInput | string;
  /**
   * For an app with its own authentication: who is calling, or nothing for a stranger. Keys are then
   * not looked up, and `LIMITER` is the only binding needed.
   */
  readonly identify?: Identify<AppEnv>;
}

/** Hono middleware that takes each request through the gateway's own steps, with the app as the origin. */
export function rateLimit<AppEnv extends Env = Env>({
  policy,
  identify,
}: RateLimitOptions<AppEnv> = {}): MiddlewareHandler<RateLimitEnv> {
  const state = new AdmissionState();
  const policyFor = policySource(policy);
  const pipelineFor = followEnv((env) =>
    configure(() => {
      requireBindings(env, identify === undefined ? ['LIMITER', 'DB'] : ['LIMITER']);
      const deployed = policyFor(env);
      if (deployed instanceof Misconfiguration) return deployed;
      const controller = new AdmissionController(deployed.policy, state);
      return new Pipeline(controller, new StreamLeases(fixedPolicy(controller)));
    }),
  );

  return async (c, next) => {
    const env = (c.env ?? {}) as Bindings;
    const pipeline = pipelineFor(env);
    if (pipeline instanceof Misconfiguration) {
      state.log.write('error', 'misconfigured', '', { cause: pipeline.cause });
      return refusePlainly(c.req.raw, 'MISCONFIGURED');
    }
    const identity = identify && (await askApp(identify, c as unknown as Context<AppEnv>));
    let handling: Promise<Response> | undefined;
    const backend: Backend = {
      identity,
      forward(outbound, { requestId, caller }) {
        const known =
          caller.kind === 'key'
            ? { keyId: caller.keyId, account: caller.account, tier: caller.tier.name }
            : undefined;
        handling = runHandlers(c, next, wholeRequest(outbound), { requestId, caller: known });
        return handling;
      },
    };
    const response = await pipeline.serve(await requestOf(c), backend, { env, context: c.executionCtx });
    // The handlers of an order that was stopped during its upload are still running, and would replace the refusal.
    await handling?.catch(() => {});
    replaceResponse(c, response);
    return undefined;
  };
}

/** However `identify` reads the body, the handlers get every byte. What it throws is the app's to handle. */
async function askApp<AppEnv extends Env>(
  identify: Identify<AppEnv>,
  c: Context<AppEnv>,
): Promise<Identity | null> {
  if (c.req.raw.bodyUsed) return (await identify(c)) ?? null;
  const lent = new LentRequest(c.req.raw, Number.POSITIVE_INFINITY);
  c.req.raw = lent.copy;
  const identity = await identify(c);
  c.req.raw = await lent.takeBack();
  return identity ?? null;
}
