import { concat } from './body.ts';

/** A body that is read for as long as there is room and time, and can then be sent on from its first byte. */
export class PartialUpload {
  length = 0;
  readonly #reader: ReadableStreamDefaultReader<Uint8Array>;
  readonly #chunks: Uint8Array[] = [];
  #pending: ReturnType<ReadableStreamDefaultReader<Uint8Array>['read']> | undefined;
  #isResumed = false;

  constructor(body: ReadableStream<Uint8Array>) {
    this.#reader = body.getReader();
  }

  /** All that has been read. It is given up, so ask once. */
  get bytes(): Uint8Array<ArrayBuffer> {
    return concat(this.#chunks.splice(0));
  }

  /** Whether the body ended while `mayHold` allowed its length so far. */
  async readWhile(mayHold: (bytes: number) => boolean): Promise<boolean> {
    while (mayHold(this.length)) {
      this.#pending = this.#reader.read();
      const { done, value } = await this.#pending;
      if (this.#isResumed) return false;
      this.#pending = undefined;
      if (done) return true;
      this.#chunks.push(value);
      this.length += value.length;
    }
    return false;
  }

  /** The whole body, as a stream. A read that is under way goes to that. */
  resume(): ReadableStream<Uint8Array> {
    this.#isResumed = true;
    const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
      const held = this.#chunks.shift();
      if (held !== undefined) return controller.enqueue(held);
      const { done, value } = await (this.#pending ?? this.#reader.read());
      this.#pending = undefined;
      if (done) controller.close();
      else controller.enqueue(value);
    };
    return new ReadableStream({ pull, cancel: (reason) => this.#reader.cancel(reason) });
  }

  /** Leaves the rest of the body for others to read. */
  leave(): void {
    this.#reader.releaseLock();
  }
}
