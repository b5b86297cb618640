import { LEASE_MS } from '../../../protocol/streams.ts';
import type { Table, Tables } from '../../storage/tables.ts';

const MAX_SLOTS = 10_000;
const SLOTS: Table = {
  name: 'slots_v1',
  definition: '(id TEXT PRIMARY KEY, until INTEGER NOT NULL) WITHOUT ROWID',
};

/** An account's open streams. Each holds a lease, so that a holder which dies frees its slot by itself. */
export class Slots {
  readonly #tables: Tables;
  /** Soonest to lapse first. */
  readonly #until = new Map<string, number>();
  /** Those that have lapsed since `takeLapsed` was last called, and have not been taken again. */
  readonly #lapsed = new Set<string>();

  constructor(tables: Tables) {
    this.#tables = tables;
    const rows = tables.read<{ id: string; until: number }>(
      SLOTS,
      'SELECT id, until FROM slots_v1 ORDER BY until',
    );
    for (const { id, until } of rows) this.#until.set(id, until);
  }

  get expiresAt(): number {
    return Math.max(0, ...this.#until.values());
  }

  count(now: number): number {
    for (const [id, until] of this.#until) {
      if (until > now) break;
      this.release(id);
      this.#lapsed.add(id);
    }
    return this.#until.size;
  }

  /** The slots whose holders have just been found to have vanished, if there are any. */
  takeLapsed(): string[] | undefined {
    if (this.#lapsed.size === 0) return undefined;
    const ids = [...this.#lapsed];
    this.#lapsed.clear();
    return ids;
  }

  /** A lease that has not lapsed keeps its slot, even if the cap has since been lowered. */
  hasRoom(id: string, most: number | undefined, now: number): boolean {
    return this.count(now) < Math.min(most ?? MAX_SLOTS, MAX_SLOTS) || this.#until.has(id);
  }

  hold(id: string, now: number): void {
    this.#tables.write(SLOTS, 'INSERT OR REPLACE INTO slots_v1 VALUES (?, ?)', id, now + LEASE_MS);
    this.#lapsed.delete(id);
    this.#until.delete(id);
    this.#until.set(id, now + LEASE_MS);
  }

  release(id: string): void {
    if (this.#until.delete(id)) this.#tables.write(SLOTS, 'DELETE FROM slots_v1 WHERE id = ?', id);
  }
}
