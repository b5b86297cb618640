export interface Message {
  readonly data: string | ArrayBuffer;
  /** As on the wire, where text is UTF-8. */
  readonly bytes: number;
}

/** A text that is longer than `most` is over that in any encoding, so its length stands for its size. */
export function toMessage(data: Message['data'], most = Number.POSITIVE_INFINITY): Message {
  if (typeof data !== 'string') return { data, bytes: data.byteLength };
  return { data, bytes: data.length > most ? data.length : utf8Length(data) };
}

/** Encoding the text would copy it, and a regular expression that matched it would keep it in memory. */
function utf8Length(text: string): number {
  let bytes = text.length;
  for (let index = 0; index < text.length; index++) {
    const unit = text.charCodeAt(index);
    const isSurrogate = unit >= 0xd800 && unit <= 0xdfff;
    if (unit >= 0x80) bytes += unit < 0x800 || isSurrogate ? 1 : 2;
  }
  return bytes;
}

/** False if the socket has just closed, in which case its close event is on the way. */
export function trySend(to: WebSocket, data: Message['data']): boolean {
  try {
    to.send(data);
    return true;
  } catch {
    return false;
  }
}

/** How many messages, and bytes of them, may wait for quota or for a login's answer. */
export const MAX_WAITING = { messages: 1000, bytes: 4 << 20 } as const;

/** Messages in the order in which they came. */
export class MessageQueue<Entry extends Pick<Message, 'bytes'> = Message> {
  readonly #entries: Entry[] = [];
  bytes = 0;

  get length(): number {
    return this.#entries.length;
  }

  get first(): Entry | undefined {
    return this.#entries[0];
  }

  /** Those ahead of an entry, or none if it has left. */
  before(entry: Entry): Entry[] {
    return this.#entries.slice(0, Math.max(0, this.#entries.indexOf(entry)));
  }

  isOver(bound: { readonly messages: number; readonly bytes: number }): boolean {
    return this.length > bound.messages || this.bytes > bound.bytes;
  }

  push(entry: Entry): void {
    this.#entries.push(entry);
    this.bytes += entry.bytes;
  }

  shift(): void {
    this.bytes -= this.#entries.shift()?.bytes ?? 0;
  }

  takeAll(): Entry[] {
    this.bytes = 0;
    return this.#entries.splice(0);
  }
}

/** Takes a client's messages on to the origin, under their limits. */
export interface Inbound {
  /** What it holds that has been neither sent on nor answered. */
  readonly waitingBytes: number;
  readonly isEmpty: boolean;
  push(message: Message): void;
  /** Sees what the origin sends. */
  overhear?(message: Message): void;
  /** Called every second. */
  tick?(now: number): void;
  /** Settles once it is empty, or can send no more. */
  delivered(): Promise<void>;
  /** Gives up what it holds, and forwards none of it. What has been refused is answered first. */
  takeWaiting(): Message[];
}
