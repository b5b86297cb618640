import type { Refused } from '../../../engine/counters/decision.ts';
import type { Ledger } from '../../../engine/counters/ledger.ts';
import type { Limit, Plan } from '../../../engine/counters/limit.ts';
import { GRANT_MS, type QuotaRequest, type QuotaResponse } from '../../../protocol/streams.ts';
import type { Table, Tables } from '../../storage/tables.ts';

const MAX_GRANTS = 200;
/** How long past its end a grant waits to be settled, before all of it is taken to have been used. */
const SETTLE_WITHIN_MS = 5000;
const GRANTS: Table = { name: 'grants_v1', definition: '(id INTEGER PRIMARY KEY, body TEXT NOT NULL)' };

interface Grant {
  readonly id: string;
  readonly count: number;
  readonly until: number;
  readonly limits: readonly Limit[];
}

/**
 * Message quota that has been set aside for streams. A grant counts against its limits from when it is
 * made. Once it is over, what was used of it enters the windows, stamped no earlier than it was sent.
 * So no window is ever overfilled, and what was not used is not lost.
 */
export class Grants {
  readonly #tables: Tables;
  readonly #ledger: Ledger;
  #open: Grant[];

  constructor(tables: Tables, ledger: Ledger) {
    this.#tables = tables;
    this.#ledger = ledger;
    this.#open = JSON.parse(
      tables.read<{ body: string }>(GRANTS, 'SELECT body FROM grants_v1')[0]?.body ?? '[]',
    );
  }

  get expiresAt(): number {
    return Math.max(
      0,
      ...this.#open.flatMap(({ until, limits }) => limits.map(({ windowMs }) => until + windowMs)),
    );
  }

  /** `id` names the new grant, if one is made. */
  draw(
    limits: readonly Limit[],
    { waiting, ahead, settled }: QuotaRequest,
    id: string,
    now: number,
  ): QuotaResponse {
    const closed = this.#closeFinished(settled, now);
    const room = this.#room(limits, now);
    const admitted = Math.min(waiting, room);
    this.#charge(limits, admitted, now);

    const count = this.#open.length < MAX_GRANTS ? grantSize(limits, ahead, room - admitted) : 0;
    if (count > 0) this.#open.push({ id, count, until: now + GRANT_MS, limits });
    if (closed > 0 || count > 0) this.#store();

    const readyAt = this.#ledger.readyAt({ cost: 1, limits, budgets: [] }, now);
    return {
      admitted,
      grant: count > 0 ? { id, count } : undefined,
      wait_ms: Math.min(readyAt - now, 60_000),
    };
  }

  /** Refuses a plan that has room only in what is set aside, as a socket's message without a route may. */
  refuseIfSetAside(plan: Plan, now: number): Refused | undefined {
    if (this.#open.length === 0 || !plan.limits.some((limit) => this.#setAside(limit) > 0)) return undefined;
    if (this.#closeFinished([], now) > 0) this.#store();
    const snapshot = this.#ledger.read(plan, now);
    const short = snapshot.standings.find(({ limit, remaining }) => {
      const left = remaining - (limit.cost ?? plan.cost);
      return left >= 0 && left < this.#setAside(limit);
    });
    return short && { ...snapshot, outcome: 'refused', by: short.limit.name, retryAt: now + GRANT_MS };
  }

  #store(): void {
    this.#tables.write(GRANTS, 'INSERT OR REPLACE INTO grants_v1 VALUES (1, ?)', JSON.stringify(this.#open));
  }

  /** Charges what was used of each grant that is settled, and all of each that is overdue. Says how many there were. */
  #closeFinished(settled: QuotaRequest['settled'], now: number): number {
    const used = new Map(settled.map((grant) => [grant.id, grant.used]));
    const finished = this.#open.filter(({ id, until }) => used.has(id) || now >= until + SETTLE_WITHIN_MS);
    for (const { id, count, until, limits } of finished) {
      const stillCounting = limits.filter(({ windowMs }) => now < until + windowMs);
      this.#charge(stillCounting, Math.min(used.get(id) ?? count, count), now);
    }
    this.#open = this.#open.filter((grant) => !finished.includes(grant));
    return finished.length;
  }

  /** How many messages fit all the limits, besides those that are set aside. */
  #room(limits: readonly Limit[], now: number): number {
    const { standings } = this.#ledger.read({ cost: 1, limits, budgets: [] }, now);
    return Math.max(
      0,
      Math.min(...standings.map(({ limit, remaining }) => remaining - this.#setAside(limit))),
    );
  }

  #setAside({ id }: Limit): number {
    return this.#open.reduce(
      (sum, grant) => (grant.limits.some((limit) => limit.id === id) ? sum + grant.count : sum),
      0,
    );
  }

  #charge(limits: readonly Limit[], count: number, now: number): void {
    if (count > 0) for (const limit of limits) this.#ledger.charge(limit, count, now);
  }
}

/** At most half the room and a tenth of any limit, so that one holder cannot keep much from the others. Paced limits give none. */
function grantSize(limits: readonly Limit[], wanted: number, room: number): number {
  const shares = limits.map(({ requests, jitterMs }) => (jitterMs === undefined ? requests / 10 : 0));
  return Math.floor(Math.min(wanted, room / 2, ...shares));
}
