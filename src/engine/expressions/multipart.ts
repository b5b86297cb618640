import { getMultipartBoundary, type MultipartPart, parseMultipart } from '@remix-run/multipart-parser';
import type { Ambiguities } from './fields.ts';
import { Form } from './form.ts';

const MAX_PARTS = 1000;
const SLICE_BYTES = 1 << 16;
/** RFC 2046 allows no other. */
const BOUNDARY = /^[ -~]{1,70}$/;
export const UNREADABLE_FORM =
  'The body is not a well-formed multipart form of at most 1,000 parts, with its fields in UTF-8.';
/** Parsers differ over escapes, encoded names and repeated parameters, so a part's heading must be as a browser writes it. */
const PLAIN_DISPOSITION =
  /^form-data;\s*name=(?:"([^"\\]*)"|([\w.[\]-]+))(;\s*filename(?:=(?:"(?:[^"\\]|\\.)*"|[^\s;"]+)|\*=[^\s;"]+)){0,2}$/i;
const PLAIN_CHARSET = /^(?!.*charset)|charset="?(?:utf-?8|us-ascii)"?$/is;
/** Java's usual client labels every field so. */
const LATIN_CHARSET = /^[^;]*;\s*charset="?iso-8859-1"?$/i;
const PLAIN_ENCODING = /^(?:7bit|8bit|binary)$/i;

export function isMultipart(contentType: string): boolean {
  return /^\s*multipart\/form-data/i.test(contentType);
}

/** The text fields of a `multipart/form-data` body, or `undefined` if origins could read it in different ways. */
export function parseMultipartForm(
  bytes: Uint8Array,
  contentType: string,
  ambiguities: Ambiguities,
): Form | undefined {
  const boundary = getMultipartBoundary(contentType);
  if (!boundary || !BOUNDARY.test(boundary) || /boundary.*;\s*boundary/is.test(contentType)) return undefined;
  const fields = new Form(ambiguities);
  const files = new Set<string>();
  let parts = 0;
  const bounds = { boundary, maxParts: MAX_PARTS, maxFileSize: bytes.length, maxTotalSize: bytes.length };
  try {
    for (const part of parseMultipart(bytes, bounds)) {
      parts++;
      const disposition = part.headers['content-disposition'] ?? '';
      const [, quoted, bare, filename] = PLAIN_DISPOSITION.exec(disposition) ?? [];
      const name = quoted ?? bare;
      if (name === undefined || (filename === undefined && !isPlainText(part))) return undefined;
      if (filename === undefined) fields.add(name, part.text);
      else files.add(name);
      if (filename !== undefined && part.size > 0 && mayPassForField(disposition)) fields.add(name, '');
    }
  } catch {
    return undefined;
  }
  // A lenient parser finds more parts: after a bare line feed, or after the end.
  if (occurrences(`--${boundary}`, bytes) !== parts + 1) return undefined;
  // An origin may take either, so the name has two values.
  for (const name of files) if (fields.has(name)) fields.add(name, null);
  return fields;
}

/** Some parsers take a file for a field if its name is empty, or is given only in encoded form. */
function mayPassForField(disposition: string): boolean {
  return !/;\s*filename=/i.test(disposition) || /;\s*filename=""/i.test(disposition);
}

function isPlainText(part: MultipartPart): boolean {
  const { 'content-type': type = '', 'content-transfer-encoding': encoding = '8bit' } = part.headers;
  const readsAsUtf8 =
    PLAIN_CHARSET.test(type) || (LATIN_CHARSET.test(type) && part.bytes.every((byte) => byte < 0x80));
  return readsAsUtf8 && PLAIN_ENCODING.test(encoding);
}

/** The bytes are searched a slice at a time, as text, which is quick and holds no second copy of them. */
function occurrences(text: string, bytes: Uint8Array): number {
  const decoder = new TextDecoder();
  let count = 0;
  for (let start = 0; start < bytes.length; start += SLICE_BYTES) {
    const slice = bytes.subarray(start, start + SLICE_BYTES + text.length - 1);
    count += decoder.decode(slice).split(text).length - 1;
  }
  return count;
}
