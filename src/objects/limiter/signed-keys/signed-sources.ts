import { Ledger } from '../../../engine/counters/ledger.ts';
import type {
  KnownOrder,
  LimitRequest,
  LimitResponse,
  OrderClaim,
  Unproven,
} from '../../../protocol/limiter.ts';
import { type Report, type Source, unprovenId } from '../../../protocol/signed-keys.ts';
import { BoundedMap } from '../../../runtime/bounded-map.ts';
import type { Tables } from '../../storage/tables.ts';
import type { OrderRecords } from '../account/order-records.ts';
import type { Penalties } from '../account/penalties.ts';
import { Proofs } from './proofs.ts';
import { Rejections } from './rejections.ts';

/** Past this many, the oldest source's exits are counted afresh, as those of a new address would be. */
const MAX_EXIT_LEDGERS = 2000;

interface AccountParts {
  readonly tables: Tables;
  readonly ledger: Ledger;
  readonly orders: OrderRecords;
  readonly penalties: Penalties;
}

/** Under signed keys: which sources are the owner's, and what the others may do without taking anything from them. */
export class SignedSources {
  readonly proofs: Proofs;
  readonly #account: AccountParts;
  readonly #rejections = new Rejections();
  /** Each unproven source's exits. They are not stored, so that a forger causes no write. */
  #exits: BoundedMap<string, Ledger> | undefined;

  constructor(account: AccountParts) {
    this.#account = account;
    this.proofs = new Proofs(account.tables);
  }

  refuseIfBlocked(
    source: Source,
    { exit = false, slot }: LimitRequest,
    now: number,
  ): LimitResponse | undefined {
    const waitMs = this.#rejections.blockedUntil(source, exit) - now;
    return waitMs > 0 && !slot?.renewal ? { outcome: 'blocked', waitMs } : undefined;
  }

  admitUnproven(source: Source, request: LimitRequest, now: number): Unproven {
    const { plan, order, exit, readOnly } = request;
    const { ledger, penalties } = this.#account;
    if (order !== undefined && this.#isKnown(order, now)) return unproven('known');
    if (readOnly) return unproven('fits');
    if (exit) {
      const decision = this.exitsOf(source).decide(plan, now, []);
      return {
        ...unproven(decision.outcome),
        charges: decision.outcome === 'admitted' ? decision.charges : undefined,
      };
    }
    const readyAt = ledger.readyAt(plan, now);
    if (readyAt === Number.POSITIVE_INFINITY) return unproven('too-costly');
    const isBanned = request.penalty !== undefined && penalties.bannedUntil > now;
    return unproven(readyAt > ledger.advance(now) || isBanned ? 'refused' : 'fits');
  }

  exitsOf(source: Source): Ledger {
    this.#exits ??= new BoundedMap(MAX_EXIT_LEDGERS);
    return this.#exits.obtain(nameOf(source), () => new Ledger());
  }

  /** Claims an id for an order that was admitted as unproven, whatever its source has become since. */
  claim({ order, source }: LimitRequest, now: number): Unproven {
    const { orders } = this.#account;
    if (order === undefined || this.#isKnown(order, now)) return unproven('known');
    if (orders.roomAt(now) > now) return unproven('records-full');
    orders.claim({ ...order, id: unprovenId(order.id) }, now, source && nameOf(source));
    return unproven('admitted');
  }

  /**
   * What a proven source is told of an id. An order from an unproven address stands in the way of the same order,
   * and of any from that address, whose retry may look different for being signed afresh.
   */
  find(order: OrderClaim, source: Source, now: number): KnownOrder | undefined {
    const { orders } = this.#account;
    const owners = orders.find(order, now);
    if (owners !== undefined && owners.state !== 'reused') return owners;
    const id = unprovenId(order.id);
    const other = orders.find({ ...order, id }, now);
    const isAnothers = other?.state === 'reused' && !orders.isFrom(nameOf(source), id, now);
    return isAnothers ? owners : (other ?? owners);
  }

  note(report: Report, now: number): LimitResponse {
    if (report.rejected !== undefined) this.#rejections.count(report, report.rejected === 'exit', now);
    if (report.proven) this.proofs.prove(report, now);
    const provenAt = this.proofs.provenAt(report, now);
    if (report.owed === undefined) return { outcome: 'adjusted', provenAt };
    return { ...this.#account.ledger.decide({ ...report.owed, overdraw: true }, now, []), provenAt };
  }

  #isKnown(order: OrderClaim, now: number): boolean {
    return [order.id, unprovenId(order.id)].some(
      (id) => this.#account.orders.find({ ...order, id }, now) !== undefined,
    );
  }
}

function nameOf({ keyId, address }: Source): string {
  return `${address} ${keyId}`;
}

function unproven(standing: Unproven['standing']): Unproven {
  return { outcome: 'unproven', standing };
}
