import { Journal, type Row } from '../../engine/counters/journal.ts';
import type { Table, Tables } from './tables.ts';

const PAGES: Table = { name: 'pages_v1', definition: '(slot INTEGER PRIMARY KEY, body TEXT NOT NULL)' };

/** A journal kept in an object's SQL storage. */
export class StoredJournal extends Journal {
  readonly #tables: Tables;

  constructor(tables: Tables, now?: number) {
    super(rowsIn(tables), now);
    this.#tables = tables;
  }

  /** Writes one row or none. The object's output gate holds replies back until it is durable. */
  commit(time: number): void {
    const row = this.save(time);
    if (row !== undefined) this.#write(row);
  }

  /** Removes these sockets' counters from memory and from storage. */
  eraseConnections(connections: Iterable<string>): void {
    const { rewritten, emptied } = this.dropConnections(connections, () => rowsIn(this.#tables));
    for (const row of rewritten) this.#write(row);
    for (const slot of emptied) this.#tables.write(PAGES, 'DELETE FROM pages_v1 WHERE slot = ?', slot);
  }

  /** Deletes all that is stored. This journal must not be used again. */
  erase(): void {
    this.#tables.read(PAGES, 'DELETE FROM pages_v1');
  }

  #write({ slot, body }: Row): void {
    const upsert = 'INSERT INTO pages_v1 VALUES (?1, ?2) ON CONFLICT (slot) DO UPDATE SET body = ?2';
    this.#tables.write(PAGES, upsert, slot, body);
  }
}

function rowsIn(tables: Tables): Row[] {
  return tables.read<Row>(PAGES, 'SELECT slot, body FROM pages_v1');
}
