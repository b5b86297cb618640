import type { Context, MiddlewareHandler } from 'hono';
import { serve } from '../../enforcement/serve.ts';
import { withBody } from '../../http/detach.ts';
import { type RateLimitEnv, replaceResponse, requestOf, runHandlers } from '../../http/hono-context.ts';
import type { Background } from '../../runtime/background.ts';
import { type AdmissionOptions, Admissions } from '../service/admissions.ts';
import { RemoteFrontEnd } from './front-end.ts';

export type { RateLimitEnv, RateLimitInfo } from '../../http/hono-context.ts';

export interface RemoteOptions extends AdmissionOptions {
  /** The caller's address. By default the socket's, under Deno and `@hono/node-server`; behind a proxy, supply it. */
  readonly address?: (c: Context) => string | undefined;
}

/** Hono middleware for any runtime, which has a gateway decide each request. Throws if the policy is wrong. */
export function rateLimit(options: RemoteOptions): MiddlewareHandler<RateLimitEnv> {
  const admissions = new Admissions(options);
  const addressOf = options.address ?? socketAddress;

  return async (c, next) => {
    // First, for a socket that has closed has no address.
    const ip = addressOf(c);
    const frontEnd = new RemoteFrontEnd(admissions, {
      ip,
      background: backgroundOf(c),
      handler: (request, info) => runHandlers(c, next, request, info),
    });
    replaceResponse(c, await serve(asOnAnyRuntime(await requestOf(c)), frontEnd));
  };
}

/** Evens out two ways in which a request from Node's adapter differs. */
function asOnAnyRuntime(request: Request): Request {
  const { method, headers } = request;
  // It reports a hang-up only on a signal that has been asked for by then.
  void request.signal;
  // It gives every `OPTIONS` a body, with which a preflight would not count as one.
  const isFramed = headers.has('content-length') || headers.has('transfer-encoding');
  const isBarePreflight = method === 'OPTIONS' && headers.has('access-control-request-method') && !isFramed;
  return isBarePreflight ? withBody(request, null) : request;
}

function socketAddress({ env }: Context): string | undefined {
  return env?.remoteAddr?.hostname ?? env?.incoming?.socket?.remoteAddress;
}

/** Hono throws where the runtime has no context, and there work goes on without being waited for. */
function backgroundOf(c: Context): Background {
  return {
    waitUntil(work) {
      try {
        c.executionCtx.waitUntil(work);
      } catch {
        work.catch(() => {});
      }
    },
  };
}
