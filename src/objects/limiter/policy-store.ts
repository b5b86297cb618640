import type { CurrentPolicy, PolicyChange, PolicyVersion } from '../../protocol/live-policy.ts';
import { type Table, Tables } from '../storage/tables.ts';

const MAX_VERSIONS = 50;
/** The version in force under each of this many deployed policies is kept besides, for when a deploy is rolled back. */
const MAX_DEPLOYS = 10;
const TABLE: Table = {
  name: 'live_policies_v1',
  definition: `(version INTEGER PRIMARY KEY, deployed TEXT NOT NULL, saved_at INTEGER NOT NULL,
    restored_from INTEGER, text TEXT)`,
};

/** The role of the object that keeps the versions of the live policy. It never parses them. */
export class PolicyStore {
  static readonly table = TABLE;
  readonly #tables: Tables;
  /** Newest first. They are in memory so that a poll reads no row. */
  #versions: PolicyVersion[];

  constructor({ storage }: DurableObjectState) {
    this.#tables = new Tables(storage.sql);
    this.#versions = this.#load();
  }

  get all(): readonly PolicyVersion[] {
    return this.#versions;
  }

  current(deployed: string, known?: number): CurrentPolicy {
    const { version = 0, savedAt } = this.#latestUnder(deployed) ?? {};
    return version === known ? { version } : { version, savedAt, text: this.textOf(version) ?? null };
  }

  /** `undefined` if no such version is kept. */
  textOf(version: number): string | null | undefined {
    const query = `SELECT text FROM ${TABLE.name} WHERE version = ?`;
    return this.#tables.read<{ text: string | null }>(TABLE, query, version)[0]?.text;
  }

  /** Gives the new version, or `undefined` if another change came first. */
  save({ deployed, replaces, text, restoredFrom }: PolicyChange, now: number): PolicyVersion | undefined {
    if ((this.#latestUnder(deployed)?.version ?? 0) !== replaces) return undefined;
    const insert = `INSERT INTO ${TABLE.name} VALUES (NULL, ?, ?, ?, ?)`;
    this.#tables.write(TABLE, insert, deployed, now, restoredFrom ?? null, text);
    this.#tables.write(
      TABLE,
      `DELETE FROM ${TABLE.name} WHERE version <= last_insert_rowid() - ${MAX_VERSIONS} AND version NOT IN
        (SELECT max(version) FROM ${TABLE.name} GROUP BY deployed ORDER BY 1 DESC LIMIT ${MAX_DEPLOYS})`,
    );
    this.#versions = this.#load();
    return this.#versions[0];
  }

  #latestUnder(deployed: string): PolicyVersion | undefined {
    return this.#versions.find((version) => version.deployed === deployed);
  }

  #load(): PolicyVersion[] {
    const query = `SELECT version, deployed, saved_at AS savedAt, restored_from AS restoredFrom,
      text IS NOT NULL AS isLive FROM ${TABLE.name} ORDER BY version DESC`;
    return this.#tables
      .read<PolicyVersion>(TABLE, query)
      .map((row) => ({ ...row, isLive: Boolean(row.isLive) }));
  }
}
