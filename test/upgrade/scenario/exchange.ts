import { buffer } from 'node:stream/consumers';
import { WebSocketServer } from 'ws';
import { startOrigin } from '../../support/http.ts';

export const FORGED = { 'x-signature': 'forged' };

/**
 * The origin, the governors' upstream and the token issuer. A body of "hang" or "drop" gets no answer, a request with
 * `FORGED` gets 401, and sockets echo. The issuer is down unless `jwks` is set.
 */
export async function startExchange() {
  const origin = await startOrigin();
  origin.handler = async (request, response) => {
    const served = origin.seen.length;
    const body = `${await buffer(request)}`;
    if (request.url === '/jwks.json') return response.writeHead(origin.jwks ? 200 : 503).end(origin.jwks);
    if (request.headers['x-signature'] === FORGED['x-signature']) return response.writeHead(401).end();
    if (body.includes('hang')) return;
    if (body.includes('drop')) return request.socket.destroy();
    const quota = { 'x-ratelimit-limit': 100, 'x-ratelimit-remaining': 50, 'x-ratelimit-reset': 60 };
    response.writeHead(200, { ...quota, 'x-served': served }).end(JSON.stringify({ served, used: 1 }));
  };
  new WebSocketServer({ server: origin.server }).on('connection', (socket) =>
    socket.on('message', (message) => socket.send(`${message}`)).on('error', () => {}),
  );
  return origin;
}
