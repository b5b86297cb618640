import type { AdmissionRequest } from '../../admission/callers/request.ts';
import { AdmissionController } from '../../admission/controller.ts';
import { LivePolicy } from '../../admission/live-policy.ts';
import { fixedPolicy, type PolicyInForce } from '../../admission/policy-in-force.ts';
import { AdmissionState } from '../../admission/state.ts';
import { compilePolicy } from '../../engine/policy/policy.ts';
import { asStream } from '../../engine/policy/route.ts';
import { HttpContent } from '../../http/content.ts';
import { reasonWithoutUrl } from '../../http/forward.ts';
import type { Bindings } from '../../protocol/bindings.ts';
import type { RelayPolicy, SocketHandover } from '../../protocol/sockets.ts';
import { BoundedMap } from '../../runtime/bounded-map.ts';
import { withDeadline } from '../../runtime/deadline.ts';
import type { StreamAllowance } from '../allowance.ts';
import { StreamLeases } from '../leases.ts';
import { openSocket } from './open.ts';
import { SocketSession } from './session.ts';

/** Within the shortest time after which an object that gets no event may be evicted, which is 70 s. */
const WAKE_AFTER_MS = 60_000;

/** The Worker's wait for the origin ends first, so that the client is told of a timeout. */
const TIMEOUT_MARGIN_MS = 1000;

/** The relays in one isolate share its caches, as a Worker's requests do. */
const state = new AdmissionState();
const leasesByPolicy = new BoundedMap<string, StreamLeases>(4);

/** Sends the upgrade to the origin, and gives the socket for the client, or the origin's refusal. */
export type OpenSocket = (upgrade: Request) => Promise<Response>;

/** Readies a Durable Object to relay one socket. Throws if it cannot tell who is calling. */
export async function hostSocket(
  { policy, url, headers, ...admitted }: SocketHandover,
  object: DurableObjectState,
  env: Bindings,
): Promise<OpenSocket> {
  const leases = leasesByPolicy.obtain(
    `${policy.digest} ${policy.deployed}`,
    () => new StreamLeases(following(policy)),
  );
  const invocation = { env, context: object };
  await leases.policy.fresh(invocation);
  const { controller } = leases;
  const request = new Request(url, { headers });
  const address = request.headers.get('cf-connecting-ip');
  const content = new HttpContent(request, new URL(url), address);
  const route = asStream(controller.policy.routes.match(content.scope, content.scope.rewrites));
  const opened: AdmissionRequest = { ...admitted, method: 'GET', route, address, content, isUpgrade: true };
  const caller = await controller.identifier.identify({ ...opened, renewal: true }, invocation, {
    fenced: true,
  });
  if ('code' in caller) throw new Error(caller.message);

  return async (upgrade) => {
    const session = new SocketSession(leases, opened, caller, invocation, new RenewedAllowance(object));
    const attempt = new AbortController();
    const send = (): Promise<Response> =>
      withDeadline(
        (env.ORIGIN ?? globalThis).fetch(upgrade, { redirect: 'manual', signal: attempt.signal }),
        controller.policy.originTimeoutMs + TIMEOUT_MARGIN_MS,
      );
    const answer = await openSocket(session, upgrade.signal, send).catch((error: unknown) => ({
      message: reasonWithoutUrl(error),
    }));
    if (answer instanceof Response) return answer;
    // A Worker's connections end with its invocation, and an object's do not.
    attempt.abort();
    throw new Error(answer.message);
  };
}

function following({ deployed, digest }: RelayPolicy): PolicyInForce {
  const policy = compilePolicy(deployed);
  return digest === undefined
    ? fixedPolicy(new AdmissionController(policy, state))
    : new LivePolicy({ policy, digest, compile: compilePolicy }, state);
}

/**
 * In a Durable Object, each event renews the allowances of CPU time and subrequests.
 * A message from either peer is an event. While there is none, an alarm is.
 */
class RenewedAllowance implements StreamAllowance {
  readonly #object: DurableObjectState;
  #renewedAt = Date.now();

  constructor(object: DurableObjectState) {
    this.#object = object;
  }

  metered(env: Bindings): Bindings {
    return env;
  }

  countTraffic(): void {
    this.#renewedAt = Date.now();
  }

  countTick(): void {
    const now = Date.now();
    if (now - this.#renewedAt < WAKE_AFTER_MS) return;
    this.#renewedAt = now;
    // Unconfirmed, so that no message waits for the write.
    void this.#object.storage.setAlarm(now, { allowUnconfirmed: true });
  }
}
