import type { Invocation } from '../../protocol/bindings.ts';
import { switchboardOf } from '../../protocol/switchboard.ts';
import { withDeadline } from '../../runtime/deadline.ts';
import { type QuietLog, reasonOf } from '../../runtime/log.ts';

const POLL_AFTER_MS = 1000;
/** Counted from when a poll was sent, so a change is in force everywhere within 2 s. */
const TRUST_FOR_MS = 1900;
const DEADLINE_MS = 1000;

/**
 * An isolate's view of the kill switch. While orders flow it is polled in the background once a second;
 * only the first order after a pause waits for it.
 */
export class KillSwitch {
  readonly #log: QuietLog;
  #active: boolean | undefined;
  #readAt = 0;
  #polledAt = 0;
  #failing = false;
  #poll: Promise<void> = Promise.resolve();

  constructor(log: QuietLog) {
    this.#log = log;
  }

  /** If the Switchboard cannot be read, its last known state, or `undefined` without one. */
  isActive(invocation: Invocation): boolean | undefined | Promise<boolean | undefined> {
    const now = Date.now();
    // A failure from before a pause says nothing of the present, so that poll is waited for.
    if (now - this.#polledAt >= TRUST_FOR_MS + DEADLINE_MS) this.#failing = false;
    if (now - this.#polledAt >= POLL_AFTER_MS) this.#startPoll(now, invocation);
    if (now - this.#readAt < TRUST_FOR_MS || this.#failing) return this.#active;
    const lastKnown = (): boolean | undefined => this.#active;
    return withDeadline(this.#poll, DEADLINE_MS).then(lastKnown, lastKnown);
  }

  /** Whether the last poll was answered, for callers that may not act on an old state. */
  get reachable(): boolean {
    return !this.#failing;
  }

  /** Takes note of a state that was current at `at` or later. */
  note(active: boolean, at: number): void {
    if (at < this.#readAt) return;
    this.#active = active;
    this.#readAt = at;
    this.#failing = false;
  }

  #startPoll(now: number, { env, context }: Invocation): void {
    this.#polledAt = now;
    const reading = (async () => this.note((await switchboardOf(env.SWITCHBOARD).read()).active, now))();
    this.#poll = withDeadline(reading, DEADLINE_MS).catch((error: unknown) => {
      this.#failing = true;
      this.#log.write('error', 'switchboard_unavailable', '', { reason: reasonOf(error) });
    });
    // An answer that comes after the deadline is still taken.
    context.waitUntil(Promise.allSettled([reading, this.#poll]));
  }
}
