import { withBody } from '../http/detach.ts';
import { ON_WORKERD } from '../runtime/workerd.ts';
import { isEventStream } from './event-reader.ts';
import type { Answer, Send } from './front-end.ts';
import type { StreamLease } from './stream-lease.ts';
import { openUnderLease, pump } from './under-lease.ts';

const PROBE_AFTER_MS = 5000;
const PROBE = new TextEncoder().encode(':\n');
const LINE_FEED = 10;
const ENVELOPE_HEADER_BYTES = 5;
/** gRPC, gRPC-Web and Connect streams put each message behind a flag byte and a 32-bit length. */
const ENVELOPED = /^application\/(?:connect\+|grpc(?:-web)?(?:[+;]|$))/i;

/** Sends a request whose response is a stream, under its lease. */
export function openHttpStream(stream: StreamLease, request: Request, send: Send): Answer {
  return openUnderLease(stream, {
    signal: request.signal,
    send: () => send({ request: paceRequest(request, stream) }),
    tie: (response) => holdResponse(response, request, stream),
  });
}

/** The response, with its stream's slot held until the body ends or the client goes. */
function holdResponse(response: Response, request: Request, stream: StreamLease): Response {
  if (response.body === null || request.method === 'HEAD') {
    stream.end();
    return response;
  }
  // workerd's own pipe is much the cheaper there.
  const { readable, writable } = ON_WORKERD
    ? new IdentityTransformStream()
    : new TransformStream<Uint8Array, Uint8Array>();
  const [from, to] = [response.body.getReader(), writable.getWriter()];
  const stop = (): void => {
    stream.end();
    from.cancel().catch(() => {});
  };
  stream.onEnd = (ending) => {
    stop();
    to.abort(new Error(ending)).catch(() => {});
  };
  request.signal.addEventListener('abort', stop);
  if (!ON_WORKERD) to.closed.catch(stop);
  const isEvents = isEventStream(response.headers.get('content-type'));
  const copied = pump(from, isEvents ? withProbes(to, stream, stop) : to, stream).then(
    () => {
      stream.end();
      return to.close();
    },
    (error: unknown) => to.abort(error),
  );
  stream.background(copied.catch(() => {}).finally(stop));

  const held = new Response(readable, response);
  // workerd encodes a body as it sends it. Reading has decompressed it,
  // and compressing it again would hold events back.
  if (ON_WORKERD && /^(gzip|br)$/.test(held.headers.get('content-encoding') ?? ''))
    held.headers.delete('content-encoding');
  return held;
}

/** The runtime notices that a client has gone only when it next writes, so a quiet event stream gets an empty comment. */
function withProbes(
  to: WritableStreamDefaultWriter<Uint8Array>,
  stream: StreamLease,
  onGone: () => void,
): Pick<typeof to, 'write'> {
  let wroteAt = Date.now();
  let atLineStart = true;
  const write = (chunk: Uint8Array): Promise<void> => {
    wroteAt = Date.now();
    atLineStart = chunk.at(-1) === LINE_FEED;
    return to.write(chunk);
  };
  stream.onTick = (now) => {
    if (!atLineStart || now - wroteAt < PROBE_AFTER_MS) return;
    write(PROBE).catch(onGone);
    stream.carried(1, PROBE.length);
  };
  return { write };
}

/** The request, with each message in its body held back until it has quota. A stream with no limit may yet get one. */
function paceRequest(request: Request, stream: StreamLease): Request {
  if (request.body === null || !ENVELOPED.test(request.headers.get('content-type') ?? '')) return request;
  let headerLeft = 0;
  let payloadLeft = 0;
  const paced = new TransformStream<Uint8Array, Uint8Array>({
    async transform(chunk, controller) {
      for (let start = 0, at = 0; at < chunk.length; start = at) {
        if (headerLeft === 0 && payloadLeft === 0) {
          if ((await stream.take(1)) === 0) throw new Error('The stream has ended');
          headerLeft = ENVELOPE_HEADER_BYTES;
        }
        for (; headerLeft > 0 && at < chunk.length; headerLeft--, at++) {
          if (headerLeft < ENVELOPE_HEADER_BYTES) payloadLeft = payloadLeft * 256 + (chunk[at] as number);
        }
        const taken = headerLeft === 0 ? Math.min(payloadLeft, chunk.length - at) : 0;
        payloadLeft -= taken;
        at += taken;
        controller.enqueue(chunk.subarray(start, at));
        stream.carried(1, at - start);
      }
    },
  });
  return withBody(request, request.body.pipeThrough(paced), request.signal);
}
