import { addressGroup, isDistinctive } from '../../engine/policy/address.ts';
import { LONGEST_ADDRESS } from '../../engine/policy/ip.ts';
import type { Policy } from '../../engine/policy/policy.ts';
import type { Invocation } from '../../protocol/bindings.ts';
import type { LimitRequest, LimitResponse } from '../../protocol/limiter.ts';
import type { Source } from '../../protocol/signed-keys.ts';
import { BoundedMap } from '../../runtime/bounded-map.ts';
import type { Caller } from '../callers/caller.ts';
import type { AdmissionRequest } from '../callers/request.ts';
import { isSigned, type PlannedRequest } from '../charging/planner.ts';
import type { Charged, SharedLimits } from '../charging/shared-limits.ts';
import type { LimiterClients } from '../limiter/clients.ts';
import { NO_LIMITS, unprovenObject } from '../limiter/stub.ts';
import type { KnownSources } from './known-sources.ts';
import { REFRESH_PROOF_MS, Verdicts, type Verification } from './reservation.ts';
import { TRY_AGAIN, UnprovenRequests, unprovenChannel } from './unproven.ts';

const MAX_ADDRESSES = 10_000;
/** Stands for all the addresses that could be anybody's. It is never proven. */
const INDISTINCT = 'indistinct';

/** Origins may answer these without looking at a signature. */
export function isUnchecked({ method, isUpgrade = false, bearsToken = false }: AdmissionRequest): boolean {
  return method === 'OPTIONS' || method === 'HEAD' || isUpgrade || bearsToken;
}

/** Admits requests whose key proves nothing until the origin has accepted one from their address. */
export class SignedRequests {
  readonly verdicts: Verdicts;
  readonly #policy: Policy;
  readonly #limiters: LimiterClients;
  readonly #known: KnownSources;
  readonly #shared: SharedLimits;
  readonly #unproven: UnprovenRequests;
  /** Parsing an address costs more than all else that is added here. */
  readonly #groups = new BoundedMap<string | null, string>(MAX_ADDRESSES);

  constructor(policy: Policy, limiters: LimiterClients, known: KnownSources, shared: SharedLimits) {
    this.verdicts = new Verdicts(limiters, known);
    this.#policy = policy;
    this.#limiters = limiters;
    this.#known = known;
    this.#shared = shared;
    this.#unproven = new UnprovenRequests(policy, limiters, shared);
  }

  /** Set for a caller whose key proves nothing by itself. */
  sourceOf(request: AdmissionRequest, caller: Caller): Source | undefined {
    if (!isSigned(this.#policy, request, caller)) return undefined;
    // One that is too long stays so.
    const given = request.address?.slice(0, LONGEST_ADDRESS + 1) ?? null;
    const group = this.#groups.obtain(given, () =>
      isDistinctive(given) ? addressGroup(given, this.#policy.ipv6Prefix) : INDISTINCT,
    );
    return { keyId: caller.keyId, address: group };
  }

  isKnownProven(source: Source): boolean {
    return this.#known.provenAt(source, Date.now()) !== undefined;
  }

  async isProven(source: Source, object: string, invocation: Invocation): Promise<boolean> {
    if (this.isKnownProven(source)) return true;
    const request = { plan: NO_LIMITS, extended: true, readOnly: true, report: source };
    const provenAt = (await this.#limiters.request(object, 'unproven', request, invocation))?.provenAt;
    this.#known.noteProof(source, provenAt);
    return provenAt !== undefined;
  }

  /** Asks the account's object, unless this source was refused a moment ago. `undefined` if that is down. */
  async ask(
    { route, renewal, holder }: AdmissionRequest,
    { object, lane, limitRequest }: PlannedRequest,
    source: Source,
    invocation: Invocation,
  ): Promise<LimitResponse | undefined> {
    // A stream stays what it was opened as. The account's object checks an unproven one's key, and no more.
    if (renewal && holder === undefined)
      return this.#limiters.request(object, lane, limitRequest, invocation);
    if (renewal)
      return this.#limiters.request(
        object,
        'unproven',
        { ...limitRequest, readOnly: true, extended: true },
        invocation,
      );

    const isProven = this.isKnownProven(source);
    if (!isProven && this.#known.isShed(source, route.name, Date.now()))
      return { outcome: 'unproven', standing: 'refused' };
    const request: LimitRequest = { ...limitRequest, source, extended: true };
    const response = await this.#limiters.request(
      object,
      isProven ? lane : unprovenChannel(request),
      request,
      invocation,
    );
    if (response === undefined || response.outcome === 'stale') return response;
    const hasLapsed = isProven && response.provenAt === undefined;
    if (hasLapsed || (!isProven && response.provenAt !== undefined))
      this.#known.noteProof(source, response.provenAt);
    return response;
  }

  /** Takes the request on from the response that `ask` gave. */
  async complete(
    request: AdmissionRequest,
    planned: PlannedRequest,
    source: Source,
    response: LimitResponse,
    invocation: Invocation,
  ): Promise<Charged> {
    if (request.renewal && request.holder !== undefined) {
      const { result } = await this.#unproven.chargeSecondSet(request, planned, source.keyId, invocation);
      return { result: { ...result, caller: planned.caller }, receipts: [] };
    }
    if (request.renewal) return this.#shared.complete(request, planned, response, invocation);
    if (response.provenAt !== undefined)
      return this.#completeProven(request, planned, source, response, invocation);

    const wasShed = this.#known.isShed(source, request.route.name, Date.now());
    const { result, receipts } =
      response.outcome === 'unproven'
        ? await this.#unproven.admit(request, planned, source, response, invocation)
        : { result: { refusal: TRY_AGAIN }, receipts: [] };
    const known = { caller: planned.caller, cost: planned.limitRequest.plan.cost, unproven: true };
    if (result.refusal !== undefined) {
      if (result.refusal.status === 429 && !wasShed) this.#known.shed(source, request.route.name, Date.now());
      return { result: { ...known, refusal: result.refusal }, receipts };
    }
    const verification: Verification = {
      ...this.#termsOf(request, planned, source),
      isProven: false,
      receipts,
      plan: planned.limitRequest.plan,
      exitCharges: response.outcome === 'unproven' ? response.charges : undefined,
    };
    return { result: { ...result, ...known, verification, holder: unprovenObject(source.keyId) }, receipts };
  }

  async #completeProven(
    request: AdmissionRequest,
    planned: PlannedRequest,
    source: Source,
    response: LimitResponse,
    invocation: Invocation,
  ): Promise<Charged> {
    const { result, receipts } = await this.#shared.complete(request, planned, response, invocation);
    if (result.refusal !== undefined || result.replay !== undefined) return { result, receipts };
    const terms = this.#termsOf(request, planned, source);
    const now = Date.now();
    const recordedAt = Math.max(response.provenAt ?? 0, this.#known.provenAt(source, now) ?? 0);
    const proves = terms.proves && now - recordedAt >= REFRESH_PROOF_MS;
    return { result: { ...result, verification: { ...terms, proves, isProven: true, receipts } }, receipts };
  }

  #termsOf(
    request: AdmissionRequest,
    { object, limitRequest }: PlannedRequest,
    source: Source,
  ): Pick<Verification, 'source' | 'object' | 'exit' | 'proves'> {
    const proves = request.route.proves && !isUnchecked(request) && source.address !== INDISTINCT;
    return { source, object, exit: limitRequest.exit ?? false, proves };
  }
}
