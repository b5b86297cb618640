/** Only workerd has this stream. */
export const ON_WORKERD = typeof IdentityTransformStream !== 'undefined';

/** workerd sends a length only with a stream that is known to have it. */
export function pipeOfLength(length: number | undefined): TransformStream<Uint8Array, Uint8Array> {
  if (!ON_WORKERD) return new TransformStream();
  const pipe = length === undefined ? new IdentityTransformStream() : new FixedLengthStream(length);
  return pipe as TransformStream<Uint8Array, Uint8Array>;
}
