import { withDeadline } from './deadline.ts';

const DRAIN_BYTES = 4 << 20;
const DRAIN_MS = 1000;

/** The whole body, or `undefined` as soon as it is known to exceed `maxBytes`. The rest is left unread. */
export async function readBounded(
  message: Request | Response,
  maxBytes: number,
): Promise<Uint8Array | undefined> {
  const length = message.headers.get('content-length');
  if (Number(length) > maxBytes) return message.body === null ? new Uint8Array() : undefined;
  // The server has held a request to its stated length, so it can be taken in one step.
  if (length !== null && message instanceof Request && !message.headers.has('transfer-encoding')) {
    const whole = new Uint8Array(await message.arrayBuffer());
    return whole.length > maxBytes ? undefined : whole;
  }
  if (message.body === null) return new Uint8Array();
  const { chunks, complete } = await readUpTo(message.body, maxBytes);
  return complete ? concat(chunks) : undefined;
}

/** Reads until the stream ends or more than `maxBytes` have come, and leaves it unlocked. */
export async function readUpTo(
  stream: ReadableStream<Uint8Array>,
  maxBytes: number,
): Promise<{ chunks: Uint8Array[]; complete: boolean }> {
  const chunks: Uint8Array[] = [];
  const complete = await consume(stream, maxBytes, (chunk) => chunks.push(chunk));
  return { chunks, complete };
}

/** The length that a request's body is sure to have, if it states one. */
export function statedLength({ headers }: Request): number | undefined {
  const length = Number(headers.get('content-length') ?? Number.NaN);
  return Number.isSafeInteger(length) && !headers.has('transfer-encoding') ? length : undefined;
}

export function concat(chunks: readonly Uint8Array[]): Uint8Array<ArrayBuffer> {
  const whole = new Uint8Array(chunks.reduce((length, chunk) => length + chunk.length, 0));
  let offset = 0;
  for (const chunk of chunks) {
    whole.set(chunk, offset);
    offset += chunk.length;
  }
  return whole;
}

/**
 * Discards what is left of a refused request's body, within bounds. An HTTP/1.1 connection with an
 * unread body is closed, and the caller would see a reset in place of the refusal.
 */
export async function drain(request: Request): Promise<void> {
  if (request.body === null || request.body.locked) return;
  if (Number(request.headers.get('content-length')) > DRAIN_BYTES) return;
  const discard = consume(request.body, DRAIN_BYTES, () => {});
  await withDeadline(discard, DRAIN_MS).catch(() => {});
}

async function consume(
  stream: ReadableStream<Uint8Array>,
  maxBytes: number,
  take: (chunk: Uint8Array) => void,
): Promise<boolean> {
  const reader = stream.getReader();
  try {
    for (let length = 0; length <= maxBytes; ) {
      const { done, value } = await reader.read();
      if (done) return true;
      take(value);
      length += value.length;
    }
    return false;
  } finally {
    reader.releaseLock();
  }
}
