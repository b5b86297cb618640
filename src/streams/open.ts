import { type Refusal, refusal } from '../gateway/refusal.ts';
import { holdResponse, paceRequest } from './http-stream.ts';
import type { Stream } from './stream.ts';
import { relayWebSocket } from './websocket.ts';

export function isUpgrade({ method, headers }: Request): boolean {
  return method === 'GET' && headers.get('upgrade')?.toLowerCase() === 'websocket';
}

/** Browsers cannot set a header on an upgrade, so its key may be in the query. That is not passed on. */
function withoutQueryKey(request: Request): Request {
  const [path = '', query] = request.url.split(/\?(.*)/s);
  const kept = query?.split('&').filter((pair) => !new URLSearchParams(pair).has('api_key')) ?? [];
  return new Request(kept.length === 0 ? path : `${path}?${kept.join('&')}`, request);
}

/** Sends a stream's opening request, and ties the stream to whatever comes back. Any failure frees its slot. */
export async function openStream(
  stream: Stream,
  request: Request,
  send: (request: Request) => Promise<Response | Refusal>,
): Promise<Response | Refusal> {
  try {
    const upgrade = isUpgrade(request);
    const answer = await send(upgrade ? withoutQueryKey(request) : paceRequest(request, stream));
    if (answer instanceof Response && !stream.ended) {
      if (answer.webSocket) return relayWebSocket(answer, answer.webSocket, stream);
      if (answer.ok) return holdResponse(answer, request, stream);
    }
    stream.end();
    return answer instanceof Response && answer.webSocket ? refusal('LIMITER_UNAVAILABLE') : answer;
  } catch (error) {
    stream.end();
    throw error;
  }
}
