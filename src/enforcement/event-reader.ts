const DATA = 'data:';
const LINE_END = /\r\n?|\n/;

/** Takes text in pieces. */
export interface TextSink {
  write(piece: string): void;
  end(): void;
}

/**
 * Hands the data of each server-sent event to a sink of its own, as it comes. The libraries for this hold a whole line,
 * which may be of any size. The space that may follow `data:` is left in.
 */
export class EventReader implements TextSink {
  readonly #newEvent: () => TextSink;
  #event: TextSink | undefined;
  /** The line so far, up to the length that tells whether it is data. */
  #lineStart = '';
  #followsReturn = false;

  constructor(newEvent: () => TextSink) {
    this.#newEvent = newEvent;
  }

  write(piece: string): void {
    if (piece === '') return;
    const lines = (this.#followsReturn && piece[0] === '\n' ? piece.slice(1) : piece).split(LINE_END);
    this.#followsReturn = piece.endsWith('\r');
    for (const [index, part] of lines.entries()) {
      if (index > 0) this.#endLine();
      this.#extendLine(part);
    }
  }

  /** Some servers leave out the blank line after their last event. */
  end(): void {
    this.#endLine();
    this.#endLine();
  }

  #extendLine(part: string): void {
    const lacking = DATA.length - this.#lineStart.length;
    this.#lineStart += part.slice(0, lacking);
    if (this.#lineStart !== DATA) return;
    if (lacking > 0) this.#beginData();
    this.#event?.write(part.slice(lacking));
  }

  #beginData(): void {
    this.#event?.write('\n');
    this.#event ??= this.#newEvent();
  }

  #endLine(): void {
    if (this.#lineStart === 'data') this.#beginData();
    if (this.#lineStart === '') {
      this.#event?.end();
      this.#event = undefined;
    }
    this.#lineStart = '';
  }
}

export function isEventStream(contentType: string | null | undefined): boolean {
  return /^\s*text\/event-stream/i.test(contentType ?? '');
}
