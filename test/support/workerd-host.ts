import { WORKER_BUNDLE } from './build.ts';
import { gatewayWorker, startRuntime, urlOf } from './runtime.ts';

/** Runs the test Worker on workerd, with its storage in `folder`. */
export async function host(workerOptions, folder) {
  const runtime = await startRuntime([gatewayWorker(WORKER_BUNDLE, workerOptions)], folder);
  return {
    runtime,
    url: await urlOf(runtime),
    evict: (className, name) => runtime.unsafeEvictDurableObject('headgate', className, { name }),
    stop: () => runtime.dispose(),
  };
}
