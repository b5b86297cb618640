import type { Arrival, FrontEnd, Ruling } from '../../enforcement/front-end.ts';
import { wholeRequest } from '../../enforcement/front-end.ts';
import { openHttpStream } from '../../enforcement/http-stream.ts';
import type { Policy } from '../../engine/policy/policy.ts';
import { HttpContent } from '../../http/content.ts';
import { credentialOf } from '../../http/credential.ts';
import { findKey } from '../../http/find-key.ts';
import type { RateLimitInfo } from '../../http/hono-context.ts';
import type { Background } from '../../runtime/background.ts';
import { type Admissions, type RemoteDecision, refusedHere } from '../service/admissions.ts';
import { isInspectedByGateway } from '../service/question.ts';

interface Serving {
  readonly ip: string | undefined;
  readonly background: Background;
  /** Runs the rest of the app. */
  readonly handler: (request: Request, info: RateLimitInfo) => Promise<Response>;
}

/** The front end for one request to an app on any runtime: a gateway elsewhere decides, and the app serves. */
export class RemoteFrontEnd implements FrontEnd {
  readonly policy: Policy;
  readonly background: Background;
  readonly #admissions: Admissions;
  readonly #serving: Serving;

  constructor(admissions: Admissions, serving: Serving) {
    this.policy = admissions.policy;
    this.background = serving.background;
    this.#admissions = admissions;
    this.#serving = serving;
  }

  async admit(arrival: Arrival): Promise<Ruling> {
    const { ip, handler } = this.#serving;
    const content = new HttpContent(arrival.request, arrival.url, ip, arrival.fault);
    const decision = await this.#decide(arrival, content);
    const { requestId } = decision;
    if (decision.kind !== 'admitted') return { requestId, content, decision };
    const { caller, stream } = decision;
    const info = {
      requestId,
      caller: caller && { keyId: caller.key_id, account: caller.account, tier: caller.tier },
    };
    return {
      requestId,
      content,
      decision: {
        ...decision,
        send: (outbound) => handler(wholeRequest(outbound), info),
        openStream: stream && ((request, send) => openHttpStream(stream, request, send)),
      },
    };
  }

  async #decide(
    { request, url, description, fault }: Arrival,
    content: HttpContent,
  ): Promise<RemoteDecision> {
    const { method, headers } = request;
    const { ip } = this.#serving;
    if (description.kind === 'preflight')
      return this.#admissions.admit({
        route: description.route,
        method,
        url,
        ip,
        preflight: description.askedMethod,
      });
    // The app takes a socket over, out of sight, so its upgrade counts as a plain request.
    const route = description.kind === 'upgrade' ? description.listed : description.route;
    const usual = credentialOf(headers, this.policy.keyHeader);
    const credential =
      this.policy.credentialPlaces && route.answer !== 'tiers'
        ? await findKey(this.policy, { route, content, credential: usual })
        : usual;
    if (credential && 'code' in credential) return refusedHere(credential);
    const mayPass = credential !== undefined || route.public;
    const inspects = fault !== undefined || (mayPass && !isInspectedByGateway(route));
    const body = inspects ? await content.inspect(route) : undefined;
    return this.#admissions.admit({ route, method, url, headers, credential, ip, body, content });
  }
}
