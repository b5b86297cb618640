import type { Decision } from '../../admission/charging/decision.ts';
import { callLimiter, unprovenObject } from '../../admission/limiter/stub.ts';
import type { Bindings } from '../../protocol/bindings.ts';

/** Where a socket's limits per connection have been counted, so that those counters can go with it. */
export class OwnCounters {
  readonly #connection: string;
  readonly #objects = new Set<string>();
  readonly #undecided = new Set<Promise<unknown>>();

  constructor(connection: string) {
    this.#connection = connection;
  }

  track(decision: Promise<Decision>): void {
    const noted: Promise<unknown> = decision
      .then(({ caller, view }) => {
        if (caller === undefined) return;
        this.#objects.add(
          view.kind === 'withheld' && caller.kind === 'key' ? unprovenObject(caller.keyId) : caller.object,
        );
      })
      .catch(() => {})
      .then(() => this.#undecided.delete(noted));
    this.#undecided.add(noted);
  }

  /** It waits for the messages under way, which would start their counters again. It never throws. */
  async drop(env: Bindings): Promise<void> {
    await Promise.all(this.#undecided);
    const objects = [...this.#objects];
    this.#objects.clear();
    await Promise.allSettled(
      objects.map(async (object) =>
        callLimiter(env, object, (limiter) => limiter.dropConnection(this.#connection)),
      ),
    );
  }
}
