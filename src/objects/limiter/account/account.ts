import { isWaitForPlace, type Refused } from '../../../engine/counters/decision.ts';
import type { Ledger } from '../../../engine/counters/ledger.ts';
import type { Adjustment, LimitRequest, LimitResponse } from '../../../protocol/limiter.ts';
import type { Source } from '../../../protocol/signed-keys.ts';
import { StoredJournal } from '../../storage/stored-journal.ts';
import type { Tables } from '../../storage/tables.ts';
import { SignedSources } from '../signed-keys/signed-sources.ts';
import { Fences } from './fences.ts';
import { Grants } from './grants.ts';
import { OrderRecords } from './order-records.ts';
import { Penalties } from './penalties.ts';
import { Slots } from './slots.ts';

/** All that a limiter object knows of one account or address. It is given the time and holds no policy. */
export class Account {
  readonly tables: Tables;
  readonly journal: StoredJournal;
  readonly fences: Fences;
  readonly orders: OrderRecords;
  readonly penalties: Penalties;
  readonly slots: Slots;
  readonly grants: Grants;
  readonly #ledger: Ledger;
  readonly #sources: SignedSources;

  constructor(tables: Tables, now: number) {
    this.tables = tables;
    this.journal = new StoredJournal(tables, now);
    this.fences = new Fences(tables);
    this.orders = new OrderRecords(tables);
    this.penalties = new Penalties(tables);
    this.#ledger = this.journal.ledger;
    this.slots = new Slots(tables);
    this.grants = new Grants(tables, this.#ledger);
    this.#sources = new SignedSources({
      tables,
      ledger: this.#ledger,
      orders: this.orders,
      penalties: this.penalties,
    });
  }

  /** Whether nothing stored matters any more, once expired order records have been swept. */
  isEmpty(time: number): boolean {
    const parts = [this.#ledger, this.fences, this.penalties, this.slots, this.grants, this.#sources.proofs];
    return parts.every(({ expiresAt }) => expiresAt <= time) && this.orders.sweepAt === undefined;
  }

  /** Checks a request and, if it is admitted, charges it and takes its order id or slot. */
  admit(request: LimitRequest, time: number): LimitResponse {
    const { revisions, refused, penalty, source } = request;
    if (refused && penalty) this.penalties.count(refused, penalty, time);
    if (request.adjustments !== undefined) this.#adjust(request.adjustments, source, time);
    if (request.report !== undefined) return this.#sources.note(request.report, time);
    if (request.adjustments !== undefined) return { outcome: 'adjusted' };
    if (request.claimOnly) return this.#sources.claim(request, time);

    const current = revisions && this.fences.newerThan(revisions);
    if (current !== undefined) return { outcome: 'stale', current };
    if (source === undefined) return this.#admitOwner(request, time);
    const provenAt = this.#sources.proofs.provenAt(source, time);
    if (provenAt !== undefined) return { ...this.#admitOwner(request, time), provenAt };
    return (
      this.#sources.refuseIfBlocked(source, request, time) ??
      this.#sources.admitUnproven(source, request, time)
    );
  }

  #admitOwner(request: LimitRequest, time: number): LimitResponse {
    const { plan, order, slot, source } = request;
    // A known id comes before everything that could refuse it: a filled order must never look refused.
    const known = order && (source ? this.#sources.find(order, source, time) : this.orders.find(order, time));
    if (known !== undefined) return { outcome: 'known', known, ...this.#ledger.read(plan, time) };
    if (request.readOnly) return { outcome: 'read', ...this.#ledger.read(plan, time) };

    const refusal =
      (source && this.#sources.refuseIfBlocked(source, request, time)) ??
      this.#refuseIfBanned(request, time) ??
      this.#refuseIfFull(request, time) ??
      this.grants.refuseIfSetAside(plan, time);
    if (refusal !== undefined) return refusal;
    if (slot?.renewal) {
      if (!slot.checkOnly) this.slots.hold(slot.id, time);
      return { outcome: 'renewed', at: time, standings: [] };
    }

    const decision = this.#ledger.decide(plan, time, request.itemised ? [] : undefined);
    if (decision.outcome === 'refused') return this.#countTowardBan(request, decision, time);
    if (decision.outcome === 'admitted' && slot !== undefined) this.slots.hold(slot.id, time);
    if (decision.outcome === 'admitted' && order !== undefined) this.orders.claim(order, time);
    return decision;
  }

  sweep(time: number): void {
    this.fences.sweep(time);
    this.orders.sweep(time);
  }

  /** With a source, the charges are those of its exits while it was not proven. */
  #adjust(adjustments: readonly Adjustment[], source: Source | undefined, time: number): void {
    const ledger = source === undefined ? this.#ledger : this.#sources.exitsOf(source);
    for (const { charge, cost } of adjustments) ledger.settle(charge, cost, time);
  }

  /** A ban stops neither exits nor streams that are open already. */
  #refuseIfBanned({ plan, penalty, exit, slot }: LimitRequest, time: number): LimitResponse | undefined {
    const { bannedUntil } = this.penalties;
    if (bannedUntil <= time || penalty === undefined || exit || slot?.renewal) return undefined;
    const readyAt = this.#ledger.readyAt(plan, time);
    const retryAt = Number.isFinite(readyAt) ? Math.max(bannedUntil, readyAt) : bannedUntil;
    return { outcome: 'banned', retryAt, ...this.#ledger.read(plan, time) };
  }

  /** Refuses a stream that has no slot left, and an order whose id there is no room to record. */
  #refuseIfFull({ plan, order, slot }: LimitRequest, time: number): LimitResponse | undefined {
    if (slot !== undefined && !this.slots.hasRoom(slot.id, slot.most, time)) {
      return { outcome: 'no-slot', ...this.#ledger.read(plan, time) };
    }
    if (order === undefined) return undefined;
    const roomAt = this.orders.roomAt(time);
    if (roomAt <= time) return undefined;
    return { outcome: 'records-full', retryAt: roomAt, ...this.#ledger.read(plan, time) };
  }

  #countTowardBan({ penalty, exit }: LimitRequest, decision: Refused, time: number): LimitResponse {
    if (penalty === undefined || isWaitForPlace(decision)) return decision;
    const spare = this.penalties.count({ count: 1, agoMs: 0 }, penalty, time);
    // The refusal that earns a ban already tells of the longer wait.
    const retryAt = exit ? decision.retryAt : Math.max(decision.retryAt, this.penalties.bannedUntil);
    return { ...decision, spare, retryAt };
  }
}
