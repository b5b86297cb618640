import { foldName } from '../files/csv.ts';

/** What a log may call each thing that a replay needs, best first. Case and punctuation do not count. */
const NAMES = {
  time: 'EdgeStartTimestamp timestamp datetime time_iso8601 time_local time ts',
  date: 'date',
  method: 'ClientRequestMethod method request_method http_method',
  path: 'ClientRequestURI ClientRequestPath path request_uri uri url',
  address: 'ClientIP ip ip_address address remote_addr remote_ip',
  key: 'key api_key x-api-key key_id user user_id remote_user',
  account: 'account account_id',
  tier: 'tier',
  items: 'items',
  headers: 'RequestHeaders',
};
const MAX_REMEMBERED_NAMES = 1000;

export type Field = keyof typeof NAMES;
export type LogRecord = Partial<Record<Field, unknown>>;

export interface FieldOptions {
  readonly keyField?: string;
  readonly accountField?: string;
}

interface Meaning {
  readonly field: Field;
  readonly rank: number;
}

/** Finds the fields of a replay among a log's own. */
export class LogFields {
  readonly #meanings = new Map<string, Meaning>();
  readonly #folded = new Map<string, string>();
  /** The names that the user gave, until the log has shown them. */
  readonly #unseen = new Set<string>();
  #lastNames: readonly string[] = [];
  #lastColumns: [Field, number][] = [];

  constructor({ keyField, accountField }: FieldOptions) {
    const chosen: LogRecord = { key: keyField, account: accountField };
    for (const [field, names] of Object.entries(NAMES) as [Field, string][]) {
      if (chosen[field] !== undefined) continue;
      for (const [rank, name] of names.split(' ').entries())
        this.#meanings.set(foldName(name), { field, rank });
    }
    for (const [field, name] of Object.entries(chosen) as [Field, string | undefined][]) {
      if (name === undefined) continue;
      this.#meanings.set(foldName(name), { field, rank: 0 });
      this.#unseen.add(foldName(name));
    }
  }

  get missedChosenField(): boolean {
    return this.#unseen.size > 0;
  }

  /** Whether a line of CSV names enough to be the header. */
  isHeader(names: readonly string[]): boolean {
    const fields = new Set(names.map((name) => this.#meanings.get(foldName(name))?.field));
    return fields.has('path') && (fields.has('time') || fields.has('date'));
  }

  pick(names: readonly string[], values: readonly unknown[]): LogRecord {
    const last = this.#lastNames;
    if (names !== last && (names.length !== last.length || names.some((name, at) => name !== last[at]))) {
      [this.#lastNames, this.#lastColumns] = [names, this.#columnsOf(names)];
    }
    const record: LogRecord = {};
    for (const [field, index] of this.#lastColumns) {
      const value = values[index];
      if (value !== '' && value !== '-' && value !== null) record[field] ??= value;
    }
    return record;
  }

  #columnsOf(names: readonly string[]): [Field, number][] {
    if (this.#folded.size > MAX_REMEMBERED_NAMES) this.#folded.clear();
    const columns = names.flatMap((name, index) => {
      const folded = this.#folded.get(name) ?? foldName(name);
      this.#folded.set(name, folded);
      this.#unseen.delete(folded);
      const meaning = this.#meanings.get(folded);
      return meaning === undefined ? [] : { ...meaning, index };
    });
    return columns.sort((a, b) => a.rank - b.rank).map(({ field, index }) => [field, index]);
  }
}
