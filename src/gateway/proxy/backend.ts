import type { Caller, Identity } from '../../admission/callers/caller.ts';
import { withBody } from '../../http/detach.ts';
import type { Refusal } from '../../http/refusal.ts';
import type { RelayPolicy } from '../../protocol/sockets.ts';

export interface AdmittedRequest {
  readonly request: Request;
  /** Set if the request's body has been read, and is yet to be put back. */
  readonly body?: Uint8Array | undefined;
  /** As it was read to match a route. */
  readonly url: URL;
  readonly requestId: string;
  readonly caller: Caller | undefined;
  /** It asks for a WebSocket, and holds a slot for one. */
  readonly upgrade?: boolean;
  /** The object that is to send the upgrade on, and relay the socket. */
  readonly relay?: Fetcher | undefined;
}

export function wholeRequest({ request, body }: AdmittedRequest): Request {
  return body === undefined ? request : withBody(request, body);
}

/** What the operator's own check made of a request, and the request as it is to go on. */
export interface Vouched {
  readonly request: Request;
  readonly identity?: Identity | null;
  readonly unidentified?: Refusal;
}

/** What serves admitted requests: the origin behind a gateway, or the app behind the middleware. */
export interface Backend {
  /** Gives a response whose headers can be changed, or the refusal to send in its place. */
  forward(admitted: AdmittedRequest): Promise<Response | Refusal>;
  /** Set if an object can reach it too, and so relay a socket to it. */
  readonly relayPolicy?: () => RelayPolicy;
  /** Who is calling, if the backend has authentication of its own: `null` for a stranger. */
  readonly identity?: Identity | null | undefined;
  /** Finds that out, for a request that needs it. */
  readonly identify?: ((request: Request) => Promise<Vouched>) | undefined;
}
