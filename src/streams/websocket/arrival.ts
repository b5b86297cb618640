// A client may hang up while its upgrade is being answered, and the runtime does not always tell the relay.

import { sleep } from '../../runtime/deadline.ts';

/** What a relay closes with when its client has gone without closing. */
export const CLIENT_GONE = [1001, 'CLIENT_DISCONNECTED'] as const;

/** A hang-up is signalled only once the runtime has looked at its connections, which a timer makes it do. */
const LOOK_FOR_HANG_UP_MS = 5;
/** A connection's buffers take a message of this size at once, whether or not its client reads. */
const ALWAYS_FITS_BYTES = 16 << 10;
const TAKEN_WITHIN_MS = 5000;

/** Closes a response's socket if its client hangs up first. The runtime would drop it without telling its other end. */
export function closeIfAbandoned(socket: WebSocket, client: AbortSignal): void {
  const close = (): void => {
    try {
      socket.accept();
      socket.close(...CLIENT_GONE);
    } catch {
      // It has been joined to the client's connection, so its other end hears of the hang-up.
    }
  };
  if (client.aborted) close();
  else client.addEventListener('abort', close, { once: true });
}

/**
 * To be awaited last before a Worker passes an object's socket on. If workerd joins that to a connection which has
 * been reset already, it neither carries anything nor closes either end.
 */
export async function lookForHangUp(socket: WebSocket, client: AbortSignal): Promise<void> {
  closeIfAbandoned(socket, client);
  await sleep(LOOK_FOR_HANG_UP_MS);
}

/** Tells such a socket from one whose client is merely quiet: not even the first message that it is sent leaves. */
export class Arrival {
  readonly #client: Pick<WebSocket, 'bufferedAmount'>;
  #sentBytes = 0;
  #dueAt: number | undefined;

  constructor(client: Pick<WebSocket, 'bufferedAmount'>) {
    this.#client = client;
  }

  noteSent(bytes: number): void {
    if (this.#sentBytes === 0 && bytes > 0 && bytes <= ALWAYS_FITS_BYTES)
      this.#dueAt = Date.now() + TAKEN_WITHIN_MS;
    this.#sentBytes += bytes;
  }

  /** To be asked once a second, until the client has been heard. */
  hasFailed(now: number): boolean {
    return this.#dueAt !== undefined && now >= this.#dueAt && this.#client.bufferedAmount >= this.#sentBytes;
  }
}
