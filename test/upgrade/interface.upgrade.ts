// What a program or project written against a release relies on is all still there.
import { execFile } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join, relative } from 'node:path';
import { parseEnv, promisify } from 'node:util';
import { build } from 'esbuild';
import { describe, expect, onTestFinished, test } from 'vitest';
import { unstable_readConfig } from 'wrangler';
import { bundle } from '../support/build.ts';
import { limit, policyOf } from '../support/gateway.ts';
import { http, startOrigin } from '../support/http.ts';
import { gatewayWorker, startRuntime, urlOf } from '../support/runtime.ts';
import { Deployment } from './deployment.ts';
import { applyMigrations, migrationsIn } from './migrations.ts';
import { RELEASES, TODAY } from './versions.ts';

const manifestOf = ({ folder }) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));

async function headgate(version, ...args) {
  const main = join(version.folder, manifestOf(version).bin.headgate);
  return (await promisify(execFile)(process.execPath, [main, ...args])).stdout;
}

async function useOrigin() {
  const origin = await startOrigin();
  onTestFinished(() => void origin.close());
  return origin;
}

/** Every entry point and its exports, as a bundler resolves them for Workers and for Node. */
async function exportsOf(version) {
  const found = [];
  for (const entry of Object.keys(manifestOf(version).exports)) {
    found.push(entry);
    // Files of data, which are not modules.
    if (entry.endsWith('.json') || entry === './policies/*') continue;
    for (const runtime of ['workerd', 'node']) {
      const { metafile } = await build({
        stdin: { contents: `export * from 'headgate${entry.slice(1)}'`, resolveDir: version.folder },
        conditions: [runtime],
        platform: 'node',
        format: 'esm',
        external: ['cloudflare:*'],
        bundle: true,
        write: false,
        metafile: true,
      });
      const [{ exports }] = Object.values(metafile.outputs);
      found.push(...exports.map((name) => `${entry} ${runtime} ${name}`));
    }
  }
  return found;
}

async function routesOf(version) {
  const origin = await useOrigin();
  const governors = { exchange: { upstream: origin.url } };
  const gate = new Deployment(origin, policyOf([limit(100, 3600)], { governors }));
  onTestFinished(() => gate.remove());
  await gate.start({ worker: version, objects: version });
  const { paths } = await gate.admin('GET /openapi.json');
  return Object.entries(paths).flatMap(([path, methods]) =>
    Object.keys(methods).map((method) => `${method} ${path}`),
  );
}

/** Every command and flag that `--help` lists, at any depth. */
async function commandsOf(version, path = []) {
  const help = await headgate(version, ...path, '--help');
  const section = (title) => help.split('\n\n').find((text) => text.startsWith(`${title}:`)) ?? '';
  const flags = section('Options').match(/(?<=^ {2}(?:-\w, )?)--?[\w-]+/gm) ?? [];
  const commands = section('Commands').match(/(?<=^ {2})(?!help\b)[\w-]+/gm) ?? [];
  const below = await Promise.all(commands.map((command) => commandsOf(version, [...path, command])));
  return [...flags.map((flag) => [...path, flag].join(' ')), ...below.flat()];
}

/** Bundles and starts a project with the settings, bindings and migrations that its own files name. */
async function serve(project) {
  const config = unstable_readConfig({ config: join(project, 'wrangler.toml') });
  const script = relative('.', join(project, '.wrangler/worker.js'));
  await bundle(config.main, script, { loader: { '.jsonc': 'text' } });
  const secrets = parseEnv(readFileSync(join(project, '.dev.vars'), 'utf8'));
  const [database] = config.d1_databases;
  const objects = config.durable_objects.bindings.map(({ name, class_name }) => [
    name,
    { className: class_name, useSQLite: true },
  ]);
  const runtime = await startRuntime([
    gatewayWorker(script, {
      compatibilityDate: config.compatibility_date,
      compatibilityFlags: config.compatibility_flags,
      durableObjects: Object.fromEntries(objects),
      d1Databases: [database.binding],
      bindings: { ...config.vars, ...secrets },
    }),
  ]);
  onTestFinished(() => runtime.dispose());
  await applyMigrations(
    await runtime.getD1Database(database.binding),
    join(project, database.migrations_dir),
  );
  return { url: await urlOf(runtime), token: secrets.ADMIN_TOKEN };
}

/** Each list of today's is made once, for all releases. */
const todaysLists = new Map();

describe.each(RELEASES)('release $name', (release) => {
  // The sample shows that the list was read at all.
  test.each([
    ['exports', exportsOf, '. workerd createGateway'],
    ['routes', routesOf, 'post /_gate/keys/{id}/rotate'],
    ['commands and flags', commandsOf, 'keys create --tier'],
  ])('has no %s that are gone', async (_, listOf, sample) => {
    if (!todaysLists.has(listOf)) todaysLists.set(listOf, await listOf(TODAY));
    const [released, current] = [await listOf(release), todaysLists.get(listOf)];
    expect(released).toContain(sample);
    expect(released.filter((name) => !current.includes(name))).toEqual([]);
  });

  test('has the same migrations, ahead of any newer ones', () => {
    const [released, current] = [release, TODAY].map(({ folder }) =>
      migrationsIn(join(folder, 'migrations')),
    );
    expect(released).not.toEqual([]);
    expect(current.slice(0, released.length)).toEqual(released);
  });

  test("made a project that runs unchanged on today's package", async () => {
    const origin = await useOrigin();
    const project = `${release.folder}-project`;
    await headgate(release, 'init', project, '--origin', origin.url);
    mkdirSync(join(project, 'node_modules'));
    symlinkSync(TODAY.folder, join(project, 'node_modules/headgate'));
    await headgate(TODAY, 'policy', 'check', join(project, 'policy.jsonc'));

    const { url, token } = await serve(project);
    const admin = (line, body?) => http(url, line, { body, headers: { authorization: `Bearer ${token}` } });
    const { id, key } = (await admin('POST /_gate/keys', { tier: 'pro' })).json;
    const headers = { 'x-api-key': key, 'idempotency-key': 'order-1' };
    const place = () => http(url, 'POST /v1/orders', { headers, body: { size: 1 } });
    expect(await place()).toMatchObject({ status: 200, headers: { 'x-ratelimit-tier': 'pro' } });
    expect(await place()).toMatchObject({ status: 200, headers: { 'idempotent-replayed': 'true' } });
    expect(origin.seen).toHaveLength(1);
    expect((await admin(`GET /_gate/keys/${id}/usage`)).json.totals).toMatchObject({
      admitted: 1,
      replayed: 1,
    });
    expect((await admin('GET /_gate/health')).status).toBe(200);
  });
});
