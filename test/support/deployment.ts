// What the root wrangler.toml and the migrations say. Wrangler takes a second to load, so its reading
// of them is kept in a file that is named for their contents.
import { hash, randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';

const FOLDER = '.wrangler/test';

const read = (path) => readFileSync(path, 'utf8');
const migrations = readdirSync('migrations')
  .sort()
  .map((file) => read(`migrations/${file}`));
const sources = [...migrations, ...['wrangler.toml', 'package-lock.json', import.meta.filename].map(read)];
const kept = `${FOLDER}/deployment-${hash('sha1', sources.join())}.json`;

if (!existsSync(kept)) {
  const { unstable_readConfig, unstable_splitSqlQuery } = await import('wrangler');
  const config = unstable_readConfig({ config: 'wrangler.toml' });
  const reading = {
    compatibilityDate: config.compatibility_date,
    compatibilityFlags: config.compatibility_flags,
    objects: config.durable_objects.bindings,
    migrations: migrations.flatMap((text) => unstable_splitSqlQuery(text)),
  };
  const draft = `${FOLDER}/${randomUUID()}`;
  mkdirSync(FOLDER, { recursive: true });
  writeFileSync(draft, JSON.stringify(reading));
  renameSync(draft, kept);
}

export const deployment = JSON.parse(read(kept));
