import { PLACE_LEASE_MS } from '../engine/policy/bind.ts';
import type { Costs } from '../engine/policy/tariff.ts';
import type { Refusal } from '../http/refusal.ts';
import type { Background } from '../runtime/background.ts';
import { ON_WORKERD } from '../runtime/workerd.ts';
import type { Reservation } from './decision.ts';

export const KEEP_PLACES_EVERY_MS = PLACE_LEASE_MS * 0.4;
/** A Worker has 30 seconds once its client has gone, and must settle within them. */
const READ_ON_MS = 25_000;
const NO_COSTS: Costs = new Map();

interface Watched {
  readonly reservation: Reservation;
  /** The client's. */
  readonly signal: AbortSignal;
  readonly background: Background;
}

/** Sends a request, and closes its charges once the response has ended, whatever becomes of the client. */
export async function watchResponse(
  send: () => Promise<Response | Refusal>,
  watched: Watched,
): Promise<Response | Refusal> {
  const watch = new Watch(watched);
  try {
    const answer = await send();
    if (answer instanceof Response) return await watch.follow(answer);
    await watch.close(false);
    return answer;
  } catch (error) {
    await watch.close(false);
    throw error;
  }
}

class Watch {
  readonly #watched: Watched;
  readonly #renewal: ReturnType<typeof setInterval> | undefined;
  /** Set once the client has gone. */
  #deadline: ReturnType<typeof setTimeout> | undefined;
  #source: ReadableStreamDefaultReader<Uint8Array> | undefined;
  #stopWriting: (() => void) | undefined;
  #isAnswered = false;
  #isClosed = false;

  constructor(watched: Watched) {
    const { reservation, signal } = watched;
    this.#watched = watched;
    if (reservation.holdsPlace)
      this.#renewal = setInterval(() => reservation.keepPlaces(), KEEP_PLACES_EVERY_MS);
    if (signal.aborted) this.#noteGone();
    else signal.addEventListener('abort', this.#noteGone);
  }

  async follow(response: Response): Promise<Response> {
    const { reservation, background } = this.#watched;
    this.#isAnswered = true;
    reservation.finalCosts?.start(response.status, response.headers);
    if (response.body === null || !(reservation.holdsPlace || reservation.finalCosts?.readsBody)) {
      await this.close(true);
      return response;
    }
    const length = lengthOf(response);
    const { readable, writable } = newPipe(length);
    this.#source = response.body.getReader();
    background.waitUntil(this.#copy(this.#source, writable.getWriter(), length));
    return new Response(readable, response);
  }

  /** It waits only for a place to be freed, so that the client's next request finds it free. */
  async close(isComplete: boolean): Promise<void> {
    if (this.#isClosed) return;
    this.#isClosed = true;
    const { reservation, signal, background } = this.#watched;
    const clientStayed = this.#deadline === undefined;
    if (this.#renewal !== undefined) clearInterval(this.#renewal);
    if (this.#deadline !== undefined) clearTimeout(this.#deadline);
    signal.removeEventListener('abort', this.#noteGone);
    const costs = (this.#isAnswered && reservation.finalCosts?.finish(isComplete)) || NO_COSTS;
    const closing = reservation.close(costs, isComplete && clientStayed ? 'complete' : 'cut-short');
    background.waitUntil(closing);
    if (reservation.holdsPlace) await closing;
  }

  async #copy(
    from: ReadableStreamDefaultReader<Uint8Array>,
    to: WritableStreamDefaultWriter<Uint8Array>,
    length: number | undefined,
  ): Promise<void> {
    let copied = 0;
    try {
      for (let read = await from.read(); !read.done; read = await from.read()) {
        this.#watched.reservation.finalCosts?.push(read.value);
        copied += read.value.length;
        // A client that knows the length takes this chunk for the end.
        if (copied === length) await this.close(true);
        if (this.#deadline === undefined) await this.#write(to, read.value);
      }
      await this.close(true);
      to.close().catch(() => {});
    } catch (error) {
      await this.close(false);
      to.abort(error).catch(() => {});
    }
  }

  /** A write to a client that has gone may fail, or may never end. */
  #write(to: WritableStreamDefaultWriter<Uint8Array>, chunk: Uint8Array): Promise<void> {
    return new Promise((resolve) => {
      this.#stopWriting = resolve;
      to.write(chunk).then(resolve, this.#noteGone);
    });
  }

  readonly #noteGone = (): void => {
    this.#stopWriting?.();
    if (this.#isClosed) return;
    this.#deadline ??= setTimeout(() => {
      this.#watched.background.waitUntil(this.close(false));
      this.#source?.cancel().catch(() => {});
    }, READ_ON_MS);
  };
}

/** The length of what will be read. The runtime decodes an encoded body, and so changes it. */
function lengthOf({ headers }: Response): number | undefined {
  const length = headers.get('content-length');
  return length === null || headers.has('content-encoding') ? undefined : Number(length);
}

/** workerd sends a length only with a stream that is known to have it. */
function newPipe(length: number | undefined): TransformStream<Uint8Array, Uint8Array> {
  if (!ON_WORKERD) return new TransformStream();
  return (
    length === undefined ? new IdentityTransformStream() : new FixedLengthStream(length)
  ) as TransformStream<Uint8Array, Uint8Array>;
}
