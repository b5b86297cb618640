import { PLACE_LEASE_MS } from '../engine/policy/bind.ts';
import type { Refusal } from '../http/refusal.ts';
import type { Background } from '../runtime/background.ts';
import { ON_WORKERD, pipeOfLength } from '../runtime/workerd.ts';
import type { Reservation } from './decision.ts';
import { NOTHING_TO_SETTLE } from './final-costs.ts';

export const KEEP_PLACES_EVERY_MS = PLACE_LEASE_MS * 0.4;
/** A Worker has 30 seconds once its client has gone, and must settle within them. */
const READ_ON_MS = 25_000;
/** What `final` reads as the body of our own 502, whose wording is the dialect's. */
const NO_FIELDS = new TextEncoder().encode('{}');
/** A length may be given more than once, which `Headers` makes a list of. */
const LENGTH = /^(\d{1,15})(?:\s*,\s*\1)*$/;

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
    await watch.closeOnRefusal(answer);
    return answer;
  } catch (error) {
    await watch.close(false);
    throw error;
  }
}

class Watch {
  readonly #watched: Watched;
  readonly #renewal: ReturnType<typeof setInterval> | undefined;
  #deadline: ReturnType<typeof setTimeout> | undefined;
  #source: ReadableStreamDefaultReader<Uint8Array> | undefined;
  #stopWriting: (() => void) | undefined;
  #isAnswered = false;
  #isGone = false;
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
    const stated = LENGTH.exec(response.headers.get('content-length') ?? '')?.[1];
    // The runtime decodes an encoded body, and so changes its length.
    const length = stated === undefined || response.headers.has('content-encoding') ? undefined : +stated;
    const { readable, writable } = pipeOfLength(length);
    const to = writable.getWriter();
    if (!ON_WORKERD) to.closed.catch(this.#noteGone);
    this.#source = response.body.getReader();
    if (this.#isClosed) this.#giveUp();
    else if (this.#isGone) this.#noteGone();
    background.waitUntil(this.#copy(this.#source, to, length));
    const followed = new Response(readable, response);
    if (stated === undefined) followed.headers.delete('content-length');
    else followed.headers.set('content-length', stated);
    return followed;
  }

  /** An origin that timed out may still be at work, so only one that could not be reached is settled. */
  closeOnRefusal({ code, status }: Refusal): Promise<void> {
    const { finalCosts } = this.#watched.reservation;
    this.#isAnswered = code === 'ORIGIN_UNREACHABLE';
    if (this.#isAnswered) {
      finalCosts?.start(status, []);
      finalCosts?.push(NO_FIELDS);
    }
    return this.close(this.#isAnswered);
  }

  /** It waits only for a place to be freed, so that the client's next request finds it free. */
  async close(isComplete: boolean): Promise<void> {
    if (this.#isClosed) return;
    this.#isClosed = true;
    const { reservation, signal, background } = this.#watched;
    if (this.#renewal !== undefined) clearInterval(this.#renewal);
    if (this.#deadline !== undefined) clearTimeout(this.#deadline);
    signal.removeEventListener('abort', this.#noteGone);
    const finalCosts = this.#isAnswered ? reservation.finalCosts : undefined;
    const { costs, isSure } = finalCosts?.finish(isComplete) ?? NOTHING_TO_SETTLE;
    const closing = reservation.close(
      costs,
      isComplete && isSure && !this.#isGone ? 'complete' : 'cut-short',
    );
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
        if (!this.#isGone) await this.#write(to, read.value);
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
    this.#isGone = true;
    this.#stopWriting?.();
    if (this.#isClosed) return;
    // Until it answers, the origin is at work in the caller's place. After that, only a cost is worth reading on for.
    if (this.#source !== undefined && !this.#watched.reservation.finalCosts?.readsBody) this.#giveUp();
    else this.#deadline ??= setTimeout(this.#giveUp, READ_ON_MS);
  };

  readonly #giveUp = (): void => {
    this.#watched.background.waitUntil(this.close(false));
    this.#source?.cancel().catch(() => {});
  };
}
