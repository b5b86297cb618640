import { status as Status } from '@grpc/grpc-js';
import { awaitsEnd, type Reservation } from '../../enforcement/decision.ts';
import { KEEP_PLACES_EVERY_MS } from '../../enforcement/watch-response.ts';
import type { Costs, Priceable } from '../../engine/policy/tariff.ts';
import type { CallerView } from '../../http/respond.ts';
import type { OrderOutcome } from '../../protocol/limiter.ts';
import type { CallStatus, Reply } from './reply.ts';

/** gRPC's 401, 403 and 429. */
const TURNED_AWAY = new Set([Status.UNAUTHENTICATED, Status.PERMISSION_DENIED, Status.RESOURCE_EXHAUSTED]);

/** Sees to what an admitted call holds, as `serve` does for a request. Each part is seen to once, however the call ends. */
export class HeldCall {
  readonly #reservation: Reservation;
  readonly #request: Priceable;
  readonly #reply: Reply;
  readonly #onViewChanged: (view: CallerView) => void;
  readonly #renewal: ReturnType<typeof setInterval> | undefined;
  #clientStayed = true;
  #ending: Promise<void> | undefined;
  #orderRecorded: Promise<void> | undefined;

  /** `onViewChanged` is called when a verdict lets the client be told more. */
  constructor(
    reservation: Reservation,
    request: Priceable,
    reply: Reply,
    onViewChanged: (view: CallerView) => void,
  ) {
    this.#reservation = reservation;
    this.#request = request;
    this.#reply = reply;
    this.#onViewChanged = onViewChanged;
    if (reservation.holdsPlace)
      this.#renewal = setInterval(() => reservation.keepPlaces(), KEEP_PLACES_EVERY_MS);
  }

  /** The client left before the handler had the call, so its order was never placed. */
  async abandon(): Promise<void> {
    await Promise.all([this.#recordOrder({ state: 'unsent' }), this.end()]);
  }

  /** Its handler may never end now, so the place is left to lapse unless it does. */
  noteGone(): void {
    this.#clientStayed = false;
    this.#stopRenewing();
    void this.#recordOrder({ state: 'unknown' });
  }

  /** Without a status the handler has given no verdict, and the estimates stand. */
  end(status?: CallStatus): Promise<void> {
    this.#ending ??= this.#end(status);
    return this.#ending;
  }

  async #end(status: CallStatus | undefined): Promise<void> {
    this.#stopRenewing();
    await this.#recordVerdict(status);
    // An interceptor cannot send stored bytes, so a retry is refused where HTTP's would be replayed.
    const isUnsent = status !== undefined && TURNED_AWAY.has(status.code);
    await Promise.all([
      this.#recordOrder({ state: isUnsent ? 'unsent' : 'unknown' }),
      this.#closeCharges(status),
    ]);
  }

  /** The owner waits only for a rejection's refund. */
  async #recordVerdict(status: CallStatus | undefined): Promise<void> {
    const { signature, view } = this.#reservation;
    if (signature === undefined) return;
    const verdict = status ? this.#reply.verdictOn(signature, this.#request, status) : 'unknown';
    const recorded = signature.record(verdict);
    if (!signature.isProven || verdict === 'rejected') await recorded;
    if (this.#reservation.view !== view) this.#onViewChanged(this.#reservation.view);
  }

  #recordOrder(outcome: OrderOutcome): Promise<void> {
    this.#orderRecorded ??= this.#reservation.recordOrder(outcome);
    return this.#orderRecorded;
  }

  /** It waits only for a place to be freed. */
  async #closeCharges(status: CallStatus | undefined): Promise<void> {
    const reservation = this.#reservation;
    if (!awaitsEnd(reservation)) return;
    const closing = reservation.close(
      this.#finalCosts(status),
      this.#clientStayed ? 'complete' : 'cut-short',
    );
    if (reservation.holdsPlace) await closing;
  }

  #finalCosts(status: CallStatus | undefined): Costs {
    const { finalCosts } = this.#reservation;
    if (status === undefined || finalCosts === undefined) return new Map();
    const head = this.#reply.head(status);
    finalCosts.start(head.status, head.headers);
    if (finalCosts.readsBody) finalCosts.push(new TextEncoder().encode(this.#reply.text));
    return finalCosts.finish(true);
  }

  #stopRenewing(): void {
    if (this.#renewal !== undefined) clearInterval(this.#renewal);
  }
}
