import { Fences } from './fences.ts';
import type { Ask, Verdict } from './protocol.ts';
import { StoredJournal } from './stored-journal.ts';
import type { Tables } from './tables.ts';

/** All that a limiter object knows of one account or address. It is given the time and holds no policy. */
export class Account {
  readonly tables: Tables;
  readonly journal: StoredJournal;
  readonly fences: Fences;

  constructor(tables: Tables) {
    this.tables = tables;
    this.journal = new StoredJournal(tables);
    this.fences = new Fences(tables);
  }

  /** From this time on nothing stored matters. */
  get expiresAt(): number {
    return Math.max(this.journal.ledger.expiresAt, this.fences.expiresAt);
  }

  answer({ plan, revisions, readOnly }: Ask, time: number): Verdict {
    const current = revisions && this.fences.newerThan(revisions);
    if (current !== undefined) return { outcome: 'stale', current };
    const { ledger } = this.journal;
    return readOnly ? { outcome: 'read', ...ledger.read(plan, time) } : ledger.decide(plan, time);
  }

  sweep(time: number): void {
    this.fences.sweep(time);
  }
}
