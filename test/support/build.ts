import { build } from 'esbuild';

export const WORKER_BUNDLE = '.wrangler/test/worker.js';
export const NODE_BUNDLE = '.wrangler/test/thread.js';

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
  await import('./deployment.ts');
  await bundle('test/support/worker.ts', WORKER_BUNDLE);
  const standIn = './test/support/node/cloudflare.ts';
  await bundle('test/support/node/thread.ts', NODE_BUNDLE, {
    external: ['node:*'],
    alias: { 'cloudflare:workers': standIn, 'cloudflare:sockets': standIn },
  });
}
