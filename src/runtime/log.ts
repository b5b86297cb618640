import { BoundedMap } from './bounded-map.ts';
import { printable } from './printable.ts';

type Level = 'info' | 'warn' | 'error';
type Fields = Readonly<Record<string, unknown>>;

const REPEAT_AFTER_MS = 10_000;

/** Writes one line of JSON. Never pass a key, a token, a query string or a body. */
export function log(level: Level, event: string, fields: Fields): void {
  console[level](printable(JSON.stringify({ event, ...fields })));
}

export function reasonOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** A log for conditions that hold for every request while they last. */
export class QuietLog {
  readonly #lastWritten = new BoundedMap<string, number>(1000);

  /** Writes the line unless the same event about the same subject was written in the last 10 s. */
  write(level: Level, event: string, subject: string, fields: Fields): void {
    const now = Date.now();
    const topic = `${event} ${subject}`;
    if (now - (this.#lastWritten.get(topic) ?? 0) < REPEAT_AFTER_MS) return;
    this.#lastWritten.set(topic, now);
    log(level, event, fields);
  }
}
