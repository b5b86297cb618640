import { type BodyText, type Scope, withResponse } from '../engine/expressions/scope.ts';
import type { SignatureVerdict, SignedKeys } from '../engine/policy/signed-keys.ts';
import type { Priceable } from '../engine/policy/tariff.ts';
import { withBody } from '../http/detach.ts';
import { concat, readUpTo } from '../runtime/body.ts';
import { withDeadline } from '../runtime/deadline.ts';
import { decodeText } from '../runtime/text.ts';
import { isEventStream } from './event-reader.ts';

const MAX_BODY_BYTES = 1 << 20;
const READ_DEADLINE_MS = 5000;
const UNREAD: BodyText = { unreadable: 'The body was not read whole.' };

/** What the origin made of a request's signature. The response stays readable, and may be handed on at once. */
export async function readVerdict(
  signedKeys: SignedKeys,
  request: Priceable,
  response: Response,
  asked: { readonly acceptance: boolean },
): Promise<SignatureVerdict> {
  const { status } = response;
  const headers = signedKeys.reads('response.headers', asked) ? new Map(response.headers) : new Map();
  const body = signedKeys.reads('response.body', asked) ? await copyBody(response) : UNREAD;
  const answered = (): Scope => withResponse(request.scope, { status, headers, body });
  return signedKeys.verdictOn(status, answered, asked);
}

/** The request as it is to be sent where the response's body is to be read. `signal` is as for `withBody`. */
export function askingForIdentity(request: Request, signal: AbortSignal | undefined): Request {
  const outgoing = withBody(request, request.body, signal);
  outgoing.headers.set('accept-encoding', 'identity');
  return outgoing;
}

/** A stream of events is not waited for. */
async function copyBody(response: Response): Promise<BodyText> {
  const contentType = response.headers.get('content-type');
  if (response.body === null) return { text: '', contentType };
  if (isEventStream(contentType)) return UNREAD;
  const copy = response.clone().body as ReadableStream<Uint8Array>;
  const read = await withDeadline(readUpTo(copy, MAX_BODY_BYTES), READ_DEADLINE_MS).catch(() => undefined);
  if (read?.complete) return { text: decodeText(concat(read.chunks), contentType), contentType };
  copy.cancel().catch(() => {});
  return UNREAD;
}
