import { type Code, type Refusal, refusal } from '../http/refusal.ts';
import type { CloseReason, StreamLease } from './stream-lease.ts';

const LASTING_CAUSES = [
  'API_KEY_INVALID',
  'ADDRESS_NOT_ALLOWED',
  'LANE_NOT_ALLOWED',
  'CONNECTION_LIMIT_EXCEEDED',
] as const;

/** The nearest cause that can both end a stream and refuse a request. */
export function refusalCodeOf(code: Code | CloseReason): Code & CloseReason {
  return LASTING_CAUSES.find((cause) => cause === code) ?? 'LIMITER_UNAVAILABLE';
}

interface Opening {
  /** The client's. */
  readonly signal: AbortSignal;
  send(): Promise<Response | Refusal>;
  /** Hands the lease to a successful response. A refusal declines it. */
  tie(response: Response): Response | Refusal;
}

/** Sends a stream's opening request, and ties the stream to whatever comes back. Any failure frees its slot. */
export async function openUnderLease(
  stream: StreamLease,
  { signal, send, tie }: Opening,
): Promise<Response | Refusal> {
  let cut: CloseReason = 'LIMITER_UNAVAILABLE';
  stream.onEnd = (ending) => (cut = ending);
  // An upload can wait for quota long before the origin answers.
  const abandon = (): void => stream.end();
  signal.addEventListener('abort', abandon);
  if (signal.aborted) abandon();
  try {
    const answer = await send();
    if (!(answer instanceof Response) || !(answer.ok || answer.webSocket)) {
      stream.end();
      return answer;
    }
    const tied = stream.ended ? refusal(refusalCodeOf(cut)) : tie(answer);
    if (tied instanceof Response) return tied;
    stream.end();
    answer.body?.cancel().catch(() => {});
    return tied;
  } catch (error) {
    stream.end();
    throw error;
  } finally {
    signal.removeEventListener('abort', abandon);
  }
}

/** Copies until the source ends or the stream does, no faster than the reader takes it. */
export async function pump(
  from: ReadableStreamDefaultReader<Uint8Array>,
  to: Pick<WritableStreamDefaultWriter<Uint8Array>, 'write'>,
  stream: StreamLease,
): Promise<void> {
  for (;;) {
    const { done, value } = await from.read();
    if (done || stream.ended) return;
    await stream.written(to.write(value));
    stream.carried(1, value.length);
  }
}
