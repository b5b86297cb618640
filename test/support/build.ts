import { readFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { build } from 'esbuild';

export const WORKER_BUNDLE = '.wrangler/test/worker.js';
export const NODE_BUNDLE = '.wrangler/test/thread.js';
/** The command starts several times faster as one file. */
export const COMMAND_BUNDLE = '.wrangler/test/command.js';

export async function bundle(entry, outfile, options = {}) {
  await build({
    entryPoints: [entry],
    outfile,
    bundle: true,
    format: 'esm',
    target: 'es2024',
    conditions: ['workerd', 'worker', 'browser'],
    external: ['cloudflare:*'],
    ...options,
  });
}

/** The command finds the package's other files from where its own sources are. */
const keepSourceUrls = {
  name: 'keep-source-urls',
  setup: ({ onLoad }) =>
    onLoad({ filter: /src.cli.*\.ts$/ }, ({ path }) => ({
      contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', JSON.stringify(pathToFileURL(path))),
      loader: 'ts',
    })),
};

export async function setup() {
  await import('../../scripts/build-console.js');
  await import('./deployment.ts');
  await bundle('test/support/worker.ts', WORKER_BUNDLE);
  const standIn = './test/support/node/cloudflare.ts';
  await bundle('test/support/node/thread.ts', NODE_BUNDLE, {
    external: ['node:*'],
    alias: { 'cloudflare:workers': standIn, 'cloudflare:sockets': standIn },
  });
  await bundle('src/cli/main.ts', COMMAND_BUNDLE, {
    platform: 'node',
    conditions: [],
    mainFields: ['module', 'main'],
    external: ['jiti'],
    plugins: [keepSourceUrls],
    banner: { js: "const require = process.getBuiltinModule('module').createRequire(import.meta.url);" },
  });
}
