import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { NODE_BUNDLE } from '../build.ts';
import { deployment } from '../deployment.ts';

/** Runs the test Worker in Node, with its storage in `folder`. */
export async function host({ bindings }, folder) {
  const thread = new Worker(`./${NODE_BUNDLE}`, {
    workerData: { bindings, objects: deployment.objects, folder },
    execArgv: ['--disable-warning=ExperimentalWarning'],
  });
  const [url] = await once(thread, 'message');
  return {
    url,
    evict(className, name) {
      thread.postMessage({ className, name });
      return once(thread, 'message');
    },
    stop: () => thread.terminate(),
  };
}
