import { isMultipart } from '../engine/expressions/multipart.ts';
import type { BodyText } from '../engine/expressions/scope.ts';
import { type Route, USUAL_BODY_BYTES } from '../engine/policy/route.ts';
import { readBounded, statedLength } from '../runtime/body.ts';
import { withDeadline } from '../runtime/deadline.ts';
import type { MemoryHold } from '../runtime/memory-budget.ts';
import { PartialUpload } from '../runtime/partial-upload.ts';
import { decodeText, parseJsonBody } from '../runtime/text.ts';
import { decodeContent } from './content-encoding.ts';
import { type Refusal, refusal } from './refusal.ts';

export interface BodyBound {
  readonly maxBytes: number;
  readonly withinMs?: number;
}

const KNOWN_CALLER: BodyBound = { maxBytes: USUAL_BODY_BYTES };
/** Anybody can make the gateway hold this much. No cancel or heartbeat comes near it. */
export const STRANGER = { maxBytes: 64 << 10, withinMs: 5000 } as const;

/** A body past the usual bound holds memory that others share, so it may not take for ever. */
const LARGE_BODY_MS = 120_000;

/** A small value takes many times its text's memory once parsed. A body of the usual size could hold about this many. */
const MAX_SEPARATORS = 500_000;
const SEPARATORS = [...',&[{'].map((character) => character.charCodeAt(0));

const TOO_MANY_VALUES = refusal('BODY_TOO_LARGE', {
  message: 'A body over 1 MiB can have at most 500,000 commas, ampersands and opening brackets.',
});
const NO_ROOM = refusal('LIMITER_UNAVAILABLE', { message: 'Too many large bodies are being read just now.' });
export const CUT_SHORT = refusal('INVALID_BODY', { message: 'The request body was cut short.' });
export const UNDECODABLE = {
  corrupt: 'The body is not what its Content-Encoding says.',
  'unknown-encoding': 'On this route, Content-Encoding can be gzip or deflate.',
} as const;

export interface ReadBody {
  readonly sent: Uint8Array;
  /** As the origin will read it, or why that cannot be told. */
  readonly decoded: Uint8Array | keyof typeof UNDECODABLE;
}

/** The bound on a known caller's body on this route. */
export function boundOn({ maxBodyBytes }: Route): BodyBound {
  return maxBodyBytes === undefined ? KNOWN_CALLER : { maxBytes: maxBodyBytes };
}

/** Takes the whole body from the request. One that is past the usual bound must find room in `memory`, if that is given. */
export async function readBody(
  request: Request,
  bound: BodyBound,
  memory?: MemoryHold,
): Promise<ReadBody | Refusal> {
  const { maxBytes } = bound;
  const mayHold = (bytes: number): boolean => bytes <= USUAL_BODY_BYTES || (memory?.resize(bytes) ?? true);
  const sent = await receive(request, bound, mayHold).catch(() => CUT_SHORT);
  if (!(sent instanceof Uint8Array)) return sent;
  const encoding = request.headers.get('content-encoding');
  let decoded = decodeContent(sent, encoding, Math.min(maxBytes, USUAL_BODY_BYTES));
  if (decoded === 'too-large' && maxBytes > USUAL_BODY_BYTES) {
    // Its size is not known until it has been inflated, so room is needed for the most that it may be.
    if (!mayHold(maxBytes)) return NO_ROOM;
    decoded = decodeContent(sent, encoding, maxBytes);
    if (typeof decoded !== 'string' && !mayHold(sent.length + decoded.length)) return NO_ROOM;
  }
  if (hasTooManyValues(typeof decoded === 'string' ? sent : decoded, request)) return TOO_MANY_VALUES;
  if (typeof decoded !== 'string') return { sent, decoded };
  // Plain JSON under a wrong label is read as it stands, as a lenient origin will read it.
  if (parseJsonBody(sent, request.headers.get('content-type'))) return { sent, decoded: sent };
  return decoded === 'too-large' ? tooLarge(maxBytes) : { sent, decoded };
}

async function receive(
  request: Request,
  { maxBytes, withinMs }: BodyBound,
  mayHold: (bytes: number) => boolean,
): Promise<Uint8Array | Refusal> {
  const length = maxBytes > USUAL_BODY_BYTES ? (statedLength(request) ?? maxBytes) : 0;
  if (length <= USUAL_BODY_BYTES || length > maxBytes || request.body === null) {
    const reading = readBounded(request, maxBytes);
    return (await (withinMs ? withDeadline(reading, withinMs) : reading)) ?? tooLarge(maxBytes);
  }
  // Room is taken as the bytes come, so that merely stating a length takes none.
  const upload = new PartialUpload(request.body);
  const reading = upload.readWhile((bytes) => bytes <= maxBytes && mayHold(bytes));
  if (await withDeadline(reading, LARGE_BODY_MS)) return upload.bytes;
  upload.leave();
  return upload.length > maxBytes ? tooLarge(maxBytes) : NO_ROOM;
}

function hasTooManyValues(bytes: Uint8Array, { headers }: Request): boolean {
  if (bytes.length <= USUAL_BODY_BYTES || isMultipartForm(bytes, headers.get('content-type') ?? ''))
    return false;
  let count = 0;
  for (const separator of SEPARATORS)
    for (let at = bytes.indexOf(separator); at >= 0; at = bytes.indexOf(separator, at + 1))
      if (++count > MAX_SEPARATORS) return true;
  return false;
}

/** Why a body that was read for another route's sake is refused on this one, if it is. */
export function excessOf({ sent, decoded }: ReadBody, { maxBytes }: BodyBound): Refusal | undefined {
  const length = Math.max(sent.length, typeof decoded === 'string' ? 0 : decoded.length);
  return length > maxBytes ? tooLarge(maxBytes) : undefined;
}

export function asText({ decoded }: ReadBody, { method, headers }: Request): BodyText {
  // Once read, such a body cannot be sent on, so it must not count.
  if (method === 'GET' || method === 'HEAD') return { text: '', contentType: null };
  if (typeof decoded === 'string') return { unreadable: UNDECODABLE[decoded] };
  const contentType = headers.get('content-type');
  return contentType !== null && isMultipartForm(decoded, contentType)
    ? { multipart: decoded, contentType }
    : bytesAsText(decoded, contentType);
}

/**
 * JSON under that label is read as JSON, as a lenient origin will read it. Only the start is decoded, since a form may
 * be large, and one with nothing but spaces there is left to the JSON reader.
 */
function isMultipartForm(bytes: Uint8Array, contentType: string): boolean {
  return (
    isMultipart(contentType) && !/^[\s\0\uFFFD]*(?:[{[]|$)/.test(decodeText(bytes.subarray(0, 256), null))
  );
}

export function bytesAsText(bytes: Uint8Array, contentType: string | null): BodyText {
  const text = decodeText(bytes, contentType);
  // Some origins would recognise this as JSON in UTF-16 or UTF-32.
  if (/^[\s\0\uFFFD]+[{[]\0/.test(text))
    return { unreadable: 'The body must be UTF-8, or state its charset.' };
  return { text, contentType };
}

function tooLarge(maxBytes: number): Refusal {
  return refusal('BODY_TOO_LARGE', {
    message: `The body can have at most ${maxBytes} bytes on this route, compressed or not.`,
  });
}
