import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';

/** An origin that does as little as it can. */
export async function startOrigin(): Promise<{ url: string; close(): void }> {
  const server = createServer({ keepAliveTimeout: 600_000 }, (_request, response) => {
    response.setHeader('content-type', 'application/json').end('{"ok":true}');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    close: () => server.close().closeAllConnections(),
  };
}
