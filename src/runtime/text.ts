/** The encoding that a byte-order mark announces, if the bytes start with one. */
export function markedEncoding([first, second, third]: Uint8Array): string | undefined {
  if (first === 0xff && second === 0xfe) return 'utf-16le';
  if (first === 0xfe && second === 0xff) return 'utf-16be';
  return first === 0xef && second === 0xbb && third === 0xbf ? 'utf-8' : undefined;
}

/** Reads JSON by its byte-order mark, else its declared charset, else as UTF-8. `undefined` if it is not JSON. */
export function parseJsonBody(
  bytes: Uint8Array,
  contentType: string | null,
): { value: unknown; text: string } | undefined {
  const declared = /;\s*charset="?([\w-]+)/i.exec(contentType ?? '')?.[1];
  for (const encoding of new Set([markedEncoding(bytes) ?? declared ?? 'utf-8', 'utf-8'])) {
    try {
      const text = new TextDecoder(encoding).decode(bytes);
      return { value: JSON.parse(text), text };
    } catch {
      // The declared charset may be unknown or wrong, and the body still plain UTF-8.
    }
  }
  return undefined;
}
