import { DurableObject } from 'cloudflare:workers';
import { CREDIT_MS } from '../../engine/counters/credit.ts';
import type { Limit } from '../../engine/counters/limit.ts';
import type { IssuerKeyFetcher, IssuerKeys } from '../../protocol/issuer-keys.ts';
import type {
  AccountStatus,
  Decided,
  EncodedResponses,
  LimitRequest,
  OrderSettlement,
  Revisions,
} from '../../protocol/limiter.ts';
import { decodeRequests, encodeResponses } from '../../protocol/limiter-wire.ts';
import type { CurrentPolicy, PolicyChange, PolicyVersion } from '../../protocol/live-policy.ts';
import type { LimiterObject } from '../../protocol/objects.ts';
import type { QuotaRequest, QuotaResponse } from '../../protocol/streams.ts';
import { Alarm } from '../storage/alarm.ts';
import { Tables } from '../storage/tables.ts';
import { Account } from './account/account.ts';
import { CallPace } from './call-pace.ts';
import { PolicyVersions } from './policy-versions.ts';
import { storedIssuerKeys } from './stored-issuer-keys.ts';

/** With no charge for this long, a burst is over and its credit is closed. */
const QUIET_MS = CREDIT_MS / 2;
/** An idle object is evicted after 10 s, and its credit must be closed by then. */
const CLOSE_AFTER_MS = CREDIT_MS + 500;
/** A call this near to the alarm renews the credit and puts the alarm off, in one commit, so that it never fires. */
const RENEW_WITHIN_MS = 1500;
const MAX_KEPT_CALL_LENGTH = 1000;
const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
/** Storage is kept this long, since holding it for a day costs less than making it again for a caller who returns. */
const KEEP_MS = 24 * HOUR_MS;

/**
 * The Durable Object that holds one account's counters, one address's or the whole gateway's. Those that count are
 * synchronous, so nothing can come between a check and its charge. They are not a public API.
 */
export class Limiter extends DurableObject<unknown> implements LimiterObject {
  #account: Account | undefined;
  readonly #alarm = new Alarm(this.ctx);
  readonly #callers = new CallPace();
  #sweptAt = 0;
  #issuer: IssuerKeyFetcher | undefined;
  #policies: PolicyVersions | undefined;
  #lastCall: { readonly text: string; readonly requests: readonly LimitRequest[] } | undefined;

  admit(requests: string): EncodedResponses {
    return encodeResponses(
      this.#run((account, now) => this.#decode(requests).map((request) => account.admit(request, now))),
    );
  }

  decide(requests: string, isolate?: string): Decided {
    const paceMs = isolate === undefined ? 0 : this.#callers.paceFor(isolate, Date.now());
    return { responses: this.admit(requests), paceMs };
  }

  fence(revisions: Revisions): void {
    this.#run((account, now) => account.fences.raise(revisions, now));
  }

  settle(settlement: OrderSettlement): void {
    this.#run((account, now) => account.orders.settle(settlement, now));
  }

  release(slotId: string): void {
    this.#run((account) => account.slots.release(slotId));
  }

  draw(limits: readonly Limit[], draw: QuotaRequest): QuotaResponse {
    return this.#run((account, now) => account.grants.draw(limits, draw, crypto.randomUUID(), now));
  }

  drawExtended(limits: readonly Limit[], draw: QuotaRequest): QuotaResponse {
    return this.draw(limits, draw);
  }

  inspect(limits: readonly Limit[]): AccountStatus {
    return this.#run(({ journal, slots, penalties }, now) => ({
      ...journal.ledger.read({ cost: 1, limits, budgets: [] }, now),
      connections: slots.count(now),
      bannedUntil: penalties.bannedUntil,
      extended: true,
    }));
  }

  pardon(): boolean {
    return this.#run(({ penalties }, now) => {
      const banned = penalties.bannedUntil > now;
      penalties.lift();
      return banned;
    });
  }

  reset(): void {
    this.#load(Date.now()).journal.erase();
    this.#account = undefined;
  }

  issuerKeys(url: string): Promise<IssuerKeys | undefined> {
    this.#issuer ??= storedIssuerKeys(this.ctx.storage.sql, url);
    return this.#issuer.read(this.ctx);
  }

  livePolicy(deployed: string, known?: number): CurrentPolicy {
    return this.#loadPolicies().current(deployed, known);
  }

  savePolicy(change: PolicyChange): PolicyVersion | undefined {
    return this.#loadPolicies().save(change, Date.now());
  }

  policyVersions(): readonly PolicyVersion[] {
    return this.#loadPolicies().all;
  }

  policyText(version: number): string | null | undefined {
    return this.#loadPolicies().textOf(version);
  }

  /** Closes credit before an idle object can be evicted, and clears storage away. No limit's exactness depends on it. */
  override async alarm(): Promise<void> {
    const now = Date.now();
    const account = this.#load(now);
    const { journal } = account;
    this.#alarm.noteFired();
    if (Math.abs(now - this.#sweptAt) >= MINUTE_MS || !journal.hasCredit) this.#sweep(account, now);
    const quietMs = now - journal.chargedAt;
    if (journal.hasCredit && quietMs < QUIET_MS) return this.#alarm.set(now + CLOSE_AFTER_MS);

    const burstJustEnded = journal.hasCredit && quietMs < MINUTE_MS;
    if (!burstJustEnded && account.isEmpty(now)) {
      this.#account = undefined;
      return this.ctx.storage.deleteAll();
    }
    this.#step(account, now, () => journal.closeCredit());
    this.#alarm.set(nextSweepAt(account, now));
  }

  /** A key's calls are mostly alike, so the last short one is kept. */
  #decode(text: string): readonly LimitRequest[] {
    if (text.length > MAX_KEPT_CALL_LENGTH) return decodeRequests(text);
    if (this.#lastCall?.text !== text) this.#lastCall = { text, requests: decodeRequests(text) };
    return this.#lastCall.requests;
  }

  #load(now: number): Account {
    this.#account ??= new Account(new Tables(this.ctx.storage.sql), now);
    return this.#account;
  }

  #loadPolicies(): PolicyVersions {
    this.#policies ??= new PolicyVersions(this.ctx.storage.sql);
    return this.#policies;
  }

  #sweep(account: Account, now: number): void {
    this.#sweptAt = now;
    account.sweep(now);
  }

  /** Runs one call, and sees that an alarm will close whatever it leaves open. */
  #run<Result>(step: (account: Account, now: number) => Result): Result {
    const now = Date.now();
    const account = this.#load(now);
    const renews = account.journal.hasCredit && this.#alarm.isDueBy(now + RENEW_WITHIN_MS);
    if (renews) account.journal.renewCredit();
    try {
      return this.#step(account, now, step);
    } finally {
      if (account.journal.hasCredit && renews) this.#alarm.set(now + CLOSE_AFTER_MS);
      else if (account.journal.hasCredit) this.#alarm.setBy(now + CLOSE_AFTER_MS);
      else if (account.tables.written) this.#alarm.setIfAbsent(now + KEEP_MS);
    }
  }

  /** Stores what a step charged. After a failure, memory is rebuilt from storage. */
  #step<Result>(account: Account, now: number, step: (account: Account, now: number) => Result): Result {
    try {
      const result = step(account, now);
      account.journal.commit(now);
      return result;
    } catch (error) {
      this.#account = undefined;
      throw error;
    }
  }
}

/** Order records are swept hourly, or in a minute if the last sweep left some that have expired. */
function nextSweepAt({ orders: { sweepAt } }: Account, now: number): number {
  if (sweepAt === undefined) return now + KEEP_MS;
  return sweepAt <= now ? now + MINUTE_MS : Math.max(sweepAt, now + HOUR_MS);
}
