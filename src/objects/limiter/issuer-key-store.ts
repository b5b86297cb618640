import { IssuerKeyFetcher, type IssuerKeys } from '../../protocol/issuer-keys.ts';
import { type Table, Tables } from '../storage/tables.ts';

const TABLE: Table = { name: 'issuer_keys_v1', definition: '(id INTEGER PRIMARY KEY, keys TEXT NOT NULL)' };

/** The role of an object that fetches one token issuer's keys for all isolates, and keeps the last that it had. */
export class IssuerKeyStore {
  static readonly table = TABLE;
  readonly #state: DurableObjectState;
  #fetcher: IssuerKeyFetcher | undefined;

  constructor(state: DurableObjectState) {
    this.#state = state;
  }

  /** The object is named for `url`, so that is the same in every call. */
  read(url: string): Promise<IssuerKeys | undefined> {
    this.#fetcher ??= this.#resume(url);
    return this.#fetcher.read(this.#state);
  }

  #resume(url: string): IssuerKeyFetcher {
    const tables = new Tables(this.#state.storage.sql);
    const [row] = tables.read<{ keys: string }>(TABLE, `SELECT keys FROM ${TABLE.name}`);
    return new IssuerKeyFetcher(url, row && (JSON.parse(row.keys) as IssuerKeys), (keys) =>
      tables.write(TABLE, `INSERT OR REPLACE INTO ${TABLE.name} VALUES (1, ?)`, JSON.stringify(keys)),
    );
  }
}
