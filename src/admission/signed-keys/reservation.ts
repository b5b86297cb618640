import type { Charge, LimitSnapshot } from '../../engine/counters/decision.ts';
import type { Limit, Plan } from '../../engine/counters/limit.ts';
import type { SignatureVerdict } from '../../engine/policy/signed-keys.ts';
import type { Invocation } from '../../protocol/bindings.ts';
import type { LimitRequest, LimitResponse } from '../../protocol/limiter.ts';
import type { Report, Source } from '../../protocol/signed-keys.ts';
import type { LimiterClients, Receipt } from '../limiter/clients.ts';
import { NO_LIMITS } from '../limiter/stub.ts';
import type { KnownSources } from './known-sources.ts';

/** A proof is recorded again at most this often, which keeps it to a row a minute. */
export const REFRESH_PROOF_MS = 60_000;

/** An admitted request under signed keys, on which the origin has yet to give its verdict. Plain data. */
export interface Verification {
  readonly source: Source;
  /** The account's object. */
  readonly object: string;
  readonly exit: boolean;
  readonly isProven: boolean;
  /** Its acceptance is to be recorded as proof. */
  readonly proves: boolean;
  /** All that it has been charged, which a rejection refunds. */
  readonly receipts: readonly Omit<Receipt, 'request'>[];
  /** If it is not proven: the plan that the account has not been charged. */
  readonly plan?: Plan | undefined;
  /** If it is an exit too: what its source's own counters were charged. */
  readonly exitCharges?: readonly Charge[] | undefined;
}

/** What the account was charged for an unproven request that proved its address. */
export interface Adoption {
  readonly snapshot: LimitSnapshot;
  readonly receipt: Receipt;
}

/** Tells the limiters what the origin made of requests. */
export class Verdicts {
  readonly #limiters: LimiterClients;
  readonly #sources: KnownSources;

  constructor(limiters: LimiterClients, sources: KnownSources) {
    this.#limiters = limiters;
    this.#sources = sources;
  }

  /** It never throws. A proof is in force, and a rejection refunded, by the time it returns. */
  async record(
    verification: Verification,
    verdict: SignatureVerdict,
    invocation: Invocation,
  ): Promise<Adoption | undefined> {
    if (verdict === 'rejected') await this.#reject(verification, invocation);
    return verdict === 'accepted' && verification.proves ? this.#prove(verification, invocation) : undefined;
  }

  async #reject(verification: Verification, invocation: Invocation): Promise<void> {
    const { source, exit, receipts, exitCharges } = verification;
    const refunds = (charges: readonly Charge[]) =>
      charges.filter(({ limit }) => !limit.inFlight).map((charge) => ({ charge, cost: 0 }));
    const ofExit = exitCharges && { source, adjustments: refunds(exitCharges) };
    await Promise.all([
      this.#report(verification, { ...source, rejected: exit ? 'exit' : 'other' }, ofExit, invocation),
      ...receipts.map((receipt) => this.#limiters.adjust(receipt, refunds(receipt.charges), invocation)),
    ]);
  }

  async #prove(verification: Verification, invocation: Invocation): Promise<Adoption | undefined> {
    const { source, object, plan } = verification;
    // Noted first, so that the requests which are under way with this one do not each record it.
    if (verification.isProven) this.#sources.noteProof(source, Date.now());
    const report = { ...source, proven: true, owed: plan && owedFor(plan, verification.exit) };
    const response = await this.#report({ ...verification, isProven: true }, report, undefined, invocation);
    if (response !== undefined) this.#sources.noteProof(source, response.provenAt);
    if (response?.outcome !== 'admitted') return undefined;
    const request = { plan: NO_LIMITS };
    return {
      snapshot: response,
      receipt: { object, channel: 'adjustments', request, charges: response.charges ?? [] },
    };
  }

  #report(
    { object, isProven }: Verification,
    report: Report,
    rest: Partial<LimitRequest> | undefined,
    invocation: Invocation,
  ): Promise<LimitResponse | undefined> {
    const request = { plan: NO_LIMITS, extended: true, readOnly: true, report, ...rest };
    return this.#limiters.request(object, isProven ? 'adjustments' : 'unproven', request, invocation);
  }
}

/**
 * What an answered request costs the account. It takes no place in flight. Nor does an exit count toward a pace,
 * which would then run from the answer, and refuse a next heartbeat that is on time.
 */
function owedFor({ cost, limits, budgets }: Plan, exit: boolean): Plan {
  const isExitsPace = ({ jitterMs }: Limit): boolean => exit && jitterMs !== undefined;
  const counted = (list: readonly Limit[]): Limit[] =>
    list.filter((limit) => !limit.inFlight && !isExitsPace(limit));
  return {
    cost,
    limits: counted(limits),
    budgets: budgets.map(counted),
    reported: limits.filter(isExitsPace),
  };
}
