import { PROOF_MS, type Source } from '../../../protocol/signed-keys.ts';
import { BoundedMap } from '../../../runtime/bounded-map.ts';
import type { Table, Tables } from '../../storage/tables.ts';

const MAX_ADDRESSES = 256;
const MAX_KEYS_IN_MEMORY = 1000;
const PROOFS: Table = {
  name: 'proofs_v1',
  definition:
    '(key TEXT NOT NULL, address TEXT NOT NULL, at INTEGER NOT NULL, PRIMARY KEY (key, address)) WITHOUT ROWID',
};

/** The addresses from which the origin has accepted each key's signature. */
export class Proofs {
  readonly #tables: Tables;
  /** By key, when each address was last proven, oldest first. A key's are read when it is first asked about. */
  #byKey: BoundedMap<string, Map<string, number>> | undefined;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  get expiresAt(): number {
    const latest = this.#tables.read<{ at: number | null }>(PROOFS, 'SELECT max(at) AS at FROM proofs_v1')[0]
      ?.at;
    return latest ? latest + PROOF_MS : 0;
  }

  provenAt({ keyId, address }: Source, now: number): number | undefined {
    const at = this.#of(keyId).get(address);
    return at !== undefined && now < at + PROOF_MS ? at : undefined;
  }

  /** It takes the place of the key's oldest, if there is no room or that has lapsed. */
  prove({ keyId, address }: Source, now: number): void {
    const addresses = this.#of(keyId);
    addresses.delete(address);
    for (const [oldest, at] of addresses) {
      if (addresses.size < MAX_ADDRESSES && now < at + PROOF_MS) break;
      addresses.delete(oldest);
      this.#tables.write(PROOFS, 'DELETE FROM proofs_v1 WHERE key = ? AND address = ?', keyId, oldest);
    }
    addresses.set(address, now);
    this.#tables.write(PROOFS, 'INSERT OR REPLACE INTO proofs_v1 VALUES (?, ?, ?)', keyId, address, now);
  }

  #of(keyId: string): Map<string, number> {
    this.#byKey ??= new BoundedMap(MAX_KEYS_IN_MEMORY);
    return this.#byKey.obtain(keyId, () => {
      const query = 'SELECT address, at FROM proofs_v1 WHERE key = ? ORDER BY at';
      const rows = this.#tables.read<{ address: string; at: number }>(PROOFS, query, keyId);
      return new Map(rows.map(({ address, at }) => [address, at]));
    });
  }
}
