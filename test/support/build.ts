import { build } from 'esbuild';

export const WORKER_BUNDLE = '.wrangler/test/worker.js';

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

export async function setup() {
  await import('../../scripts/build-console.js');
  await bundle('test/support/worker.ts', WORKER_BUNDLE);
}
