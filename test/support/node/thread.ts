// Serves the test Worker from a thread of Node's, so that its clock and its console are not the test's.
import { timingSafeEqual } from 'node:crypto';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { parentPort, workerData } from 'node:worker_threads';
import worker, * as classes from '../worker.ts';
import { background, objectNamespace } from './objects.ts';
import { d1Database } from './storage.ts';

const { bindings, objects, folder } = workerData;
const env = { ...bindings, DB: d1Database(join(folder, 'd1.sqlite')) };
const namespaces = {};
for (const { name, class_name } of objects) {
  env[name] = objectNamespace({ ...classes }[class_name], env, folder);
  namespaces[class_name] = env[name];
}

crypto.subtle.timingSafeEqual = timingSafeEqual;
// Node takes a stream for a body only with `duplex`, which workerd does not ask for.
globalThis.Request = new Proxy(Request, {
  construct: (Native, [input, init]) =>
    new Native(input, init instanceof Native ? init : { duplex: 'half', ...init }),
});
process.on('unhandledRejection', console.log);

async function serve(incoming, outgoing) {
  const { method, headers, url } = incoming;
  const sendsBody = Number(headers['content-length']) > 0 || 'transfer-encoding' in headers;
  const body =
    sendsBody && method !== 'GET' && method !== 'HEAD'
      ? ReadableStream.from(incoming.iterator({ destroyOnReturn: false }))
      : null;
  const request = new Request(`http://${headers.host}${url}`, { method, headers, body });
  const response = await worker
    .fetch(request, env, background)
    .catch((error) => new Response(error.stack, { status: 500 }));
  outgoing.writeHead(response.status, [...response.headers].flat());
  await pipeline(response.body ? Readable.fromWeb(response.body) : [], outgoing);
}

const server = createServer({ maxHeaderSize: 1 << 18, keepAliveTimeout: 120_000 }, (incoming, outgoing) =>
  serve(incoming, outgoing).catch((error) => outgoing.destroy(error)),
);
server.listen(0, '127.0.0.1', () => parentPort.postMessage(`http://127.0.0.1:${server.address().port}`));
parentPort.on('message', ({ className, name }) => parentPort.postMessage(namespaces[className].evict(name)));
