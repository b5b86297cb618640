import { getMultipartBoundary, type MultipartPart, parseMultipart } from '@remix-run/multipart-parser';
import { type Ambiguities, Fields } from './fields.ts';

const MAX_PARTS = 1000;
export const UNREADABLE_FORM =
  'The body is not a well-formed multipart form of at most 1,000 parts, with its fields in UTF-8.';
/** Parsers differ over escapes, encoded names and repeated parameters, so a part's heading must be as a browser writes it. */
const PLAIN_DISPOSITION =
  /^form-data;\s*name=(?:"([^"\\]*)"|([\w.[\]-]+))(;\s*filename(?:=(?:"(?:[^"\\]|\\.)*"|[^\s;"]+)|\*=[^\s;"]+)){0,2}$/i;
const PLAIN_CHARSET = /^(?!.*charset)|charset="?(?:utf-?8|us-ascii)"?$/is;
const PLAIN_ENCODING = /^(?:7bit|8bit|binary)$/i;

export function isMultipart(contentType: string | null): contentType is string {
  return /^\s*multipart\/form-data/i.test(contentType ?? '');
}

/** The text fields of a `multipart/form-data` body, or `undefined` if origins could read it in different ways. */
export function parseMultipartForm(
  bytes: Uint8Array,
  contentType: string,
  ambiguities: Ambiguities,
): Fields | undefined {
  const boundary = getMultipartBoundary(contentType);
  if (!boundary || /boundary.*;\s*boundary/is.test(contentType)) return undefined;
  const fields = new Fields(ambiguities);
  const files = new Set<string>();
  const bounds = { boundary, maxParts: MAX_PARTS, maxFileSize: bytes.length, maxTotalSize: bytes.length };
  try {
    for (const part of parseMultipart(bytes, bounds)) {
      const [, quoted, bare, filename] =
        PLAIN_DISPOSITION.exec(part.headers['content-disposition'] ?? '') ?? [];
      const name = quoted ?? bare;
      if (name === undefined || (filename === undefined && !isPlainText(part, boundary))) return undefined;
      if (filename === undefined) fields.add(name, part.text);
      else files.add(name);
    }
  } catch {
    return undefined;
  }
  // An origin may take either, so the name has two values.
  for (const name of files) if (fields.has(name)) fields.add(name, null);
  return fields;
}

/** A lenient parser would end the part at a boundary that follows a bare line feed, and find more fields after it. */
function isPlainText(part: MultipartPart, boundary: string): boolean {
  const { 'content-type': type = '', 'content-transfer-encoding': encoding = '8bit' } = part.headers;
  return PLAIN_CHARSET.test(type) && PLAIN_ENCODING.test(encoding) && !part.text.includes(`--${boundary}`);
}
