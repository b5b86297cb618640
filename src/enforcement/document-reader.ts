import { startsLikeJson } from '../engine/expressions/json.ts';
import type { BodyText } from '../engine/expressions/scope.ts';
import { concat } from '../runtime/body.ts';
import { markedEncoding } from '../runtime/text.ts';
import { EventReader, isEventStream, type TextSink } from './event-reader.ts';
import { JsonPruner, MAX_KEPT } from './json-pruner.ts';
import type { Selection } from './selection.ts';

/** A chunk is decoded this much at a time, however large it is. */
const PIECE_BYTES = 1 << 15;
/** Enough to tell `event:` or `[DONE]` from the start of anything else. */
const TELLING_LENGTH = 7;
const STARTS_LIKE_EVENTS = /^(?:data|event|id|retry)?:/;
/** A last event such as OpenAI's `[DONE]` only looks like a list. */
const WORD_IN_BRACKETS = /^\[(?!true|false|null|NaN|Inf)[A-Za-z]/;
export const UNREAD: BodyText = { unreadable: 'The body could not be read.' };

/**
 * Gives the documents in a response's body: the body itself, each line of NDJSON, or the data of each event. It goes by
 * the text more than by its label, and holds only what is selected of JSON.
 */
export class DocumentReader {
  readonly #headers: ReadonlyMap<string, string>;
  readonly #contentType: string | null;
  readonly #selection: Selection;
  readonly #onDocument: (document: BodyText) => void;
  readonly #text: TextSink;
  #decoder: InstanceType<typeof TextDecoder> | undefined;
  /** The first bytes, until there are enough to tell their encoding. */
  #first: Uint8Array = new Uint8Array();

  constructor(
    headers: ReadonlyMap<string, string>,
    selection: Selection,
    onDocument: (document: BodyText) => void,
  ) {
    this.#headers = headers;
    this.#contentType = headers.get('content-type') ?? null;
    this.#selection = selection;
    this.#onDocument = onDocument;
    this.#text = choosingByStart((start) => this.#bodySink(start));
  }

  push(chunk: Uint8Array): void {
    for (let at = 0; at < chunk.length; at += PIECE_BYTES) {
      let bytes = chunk.subarray(at, at + PIECE_BYTES);
      if (this.#decoder === undefined) {
        bytes = this.#first = concat([this.#first, bytes]);
        if (bytes.length < 3) continue;
        this.#decoder = decoderFor(bytes, this.#contentType);
      }
      this.#text.write(this.#decoder.decode(bytes, { stream: true }));
    }
  }

  end(): void {
    this.#text.write(this.#decoder?.decode() ?? new TextDecoder().decode(this.#first));
    this.#text.end();
  }

  #bodySink(start: string): TextSink {
    if (startsLikeJson(start)) return this.#jsonSink();
    if (isEventStream(this.#contentType) || STARTS_LIKE_EVENTS.test(start))
      return new EventReader(() => choosingByStart((data) => this.#eventSink(data)));
    const isCompressed = start !== '' && (this.#headers.get('content-encoding') ?? 'identity') !== 'identity';
    return isCompressed
      ? { write() {}, end: () => this.#onDocument(UNREAD) }
      : this.#plainSink(this.#contentType);
  }

  #eventSink(start: string): TextSink {
    if (WORD_IN_BRACKETS.test(start)) return { write() {}, end() {} };
    return startsLikeJson(start) ? this.#jsonSink() : this.#plainSink(null);
  }

  #jsonSink(): TextSink {
    return new JsonPruner(this.#selection, (text) =>
      this.#onDocument(text === undefined ? UNREAD : { text, contentType: null }),
    );
  }

  /** For a form, or text that reads as `null`. */
  #plainSink(contentType: string | null): TextSink {
    let text = '';
    return {
      write(piece) {
        if (text.length <= MAX_KEPT) text += piece;
      },
      end: () => this.#onDocument(text.length > MAX_KEPT ? UNREAD : { text, contentType }),
    };
  }
}

/** A sink that passes text on, less the white space before it, to the sink that its first characters call for. */
function choosingByStart(choose: (start: string) => TextSink): TextSink {
  let start = '';
  let sink: TextSink | undefined;
  const begin = (): TextSink => {
    sink = choose(start);
    sink.write(start);
    return sink;
  };
  return {
    write(piece) {
      if (sink !== undefined) return sink.write(piece);
      start = (start + piece).trimStart();
      if (start.length >= TELLING_LENGTH) begin();
    },
    end: () => (sink ?? begin()).end(),
  };
}

/** By a byte-order mark, else the declared charset, else as UTF-8. JSON in UTF-16 starts with a zero byte or has one next. */
function decoderFor(first: Uint8Array, contentType: string | null): InstanceType<typeof TextDecoder> {
  const marked = markedEncoding(first);
  try {
    const decoder = new TextDecoder(marked ?? /;\s*charset="?([\w-]+)/i.exec(contentType ?? '')?.[1]);
    if (marked || !decoder.encoding.startsWith('utf-16') || first.subarray(0, 2).includes(0)) return decoder;
  } catch {
    // The charset is unknown, and the body may still be UTF-8.
  }
  return new TextDecoder();
}
