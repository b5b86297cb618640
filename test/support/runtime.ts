import { convertV4MiniflareOptions, Miniflare } from 'miniflare';
import { deployment } from './deployment.ts';

/** A Worker with the bindings and compatibility date of the root wrangler.toml, on a socket of its own. */
export function gatewayWorker(scriptPath, { name = 'headgate', objectsIn, port = 0, ...rest } = {}) {
  const objects = deployment.objects.map((binding) => [
    binding.name,
    { className: binding.class_name, useSQLite: true, scriptName: objectsIn },
  ]);
  return {
    name,
    modules: true,
    scriptPath,
    compatibilityDate: deployment.compatibilityDate,
    compatibilityFlags: deployment.compatibilityFlags,
    durableObjects: Object.fromEntries(objects),
    stripCfConnectingIp: false,
    d1Databases: { DB: 'headgate' },
    unsafeDirectSockets: [{ host: '127.0.0.1', port }],
    ...rest,
  };
}

export async function startRuntime(workers, storage, options = {}) {
  const runtime = new Miniflare(
    convertV4MiniflareOptions({ workers, cf: false, resourcePersistencePath: storage, ...options }),
  );
  await runtime.ready;
  return runtime;
}

export async function urlOf(runtime, worker = 'headgate') {
  return (await runtime.unsafeGetDirectURL(worker)).origin;
}

export async function migrate(runtime, worker = 'headgate') {
  const db = await runtime.getD1Database('DB', worker);
  await db.batch(deployment.migrations.map((statement) => db.prepare(statement)));
}
