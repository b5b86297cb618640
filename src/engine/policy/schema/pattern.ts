import { BRACED_PARAMETER, textsOf } from './segment.ts';

/** A route's `match`, such as `DELETE /v1/orders/:hash`, taken apart. */
export interface Pattern {
  /** Upper case, or `*`. HEAD is read as GET. */
  readonly method: string;
  /** As written: literals, segments with parameters, and a last `*` for the rest. */
  readonly segments: readonly string[];
}

export const METHODS = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS', 'QUERY', '*'];
/** Stands in a method's place, for what clients send on a WebSocket. `*` does not include it. */
export const MESSAGE = 'MESSAGE';

/** What is wrong with a `match`, if anything. */
export function patternFault(match: string): string | undefined {
  const [method = '', path = '', ...extra] = match.trim().split(/\s+/);
  if (!path.startsWith('/') || extra.length > 0)
    return 'write a method and a path, as in "GET /v1/markets/:id"';
  if (![...METHODS, MESSAGE].includes(method.toUpperCase()))
    return `the method must be one of ${METHODS.join(', ')}, or ${MESSAGE} for a socket's messages`;
  if (/[{}]/.test(path.replace(BRACED_PARAMETER, '')))
    return 'write a parameter as {name} or :name, with no type or modifier, and a last * for the rest of the path';
  if (/\/:[^/]*\?(\/|$)/.test(path))
    return 'a parameter cannot be optional, so list the path with it and without';
  if (/[?#]/.test(path)) return 'routes match the path only, so leave out the query';
  const segments = splitPath(path);
  if (
    segments.some((segment, at) => segment.includes('*') && (segment !== '*' || at < segments.length - 1))
  ) {
    return '* can only be the whole last segment; use :name for one segment';
  }
  if (segments.some((segment) => segment === '.' || segment === '..'))
    return 'leave out "." and ".." segments';
  if (segments[0] === '_gate') return "/_gate/ is the gateway's own, so choose another path";
  return undefined;
}

export function parsePattern(match: string): Pattern {
  const [method = '', path = ''] = match.trim().split(/\s+/);
  return { method: foldMethod(method), segments: splitPath(path) };
}

/** The same path under another method. */
export function withMethod(match: string, method: string): string {
  return match.trim().replace(/^\S+/, method);
}

/** The gateway's own routes, which no policy applies to. */
export function isGatePath(path: string): boolean {
  return path === '/_gate' || path.startsWith('/_gate/');
}

export function isMessagePattern(match: string): boolean {
  return parsePattern(match).method === MESSAGE;
}

/** Equal for two patterns exactly when they match the same requests. */
export function patternKey(match: string): string {
  const { method, segments } = parsePattern(match);
  return JSON.stringify([method, ...segments.map((segment) => textsOf(segment).map(foldSegment))]);
}

/** The key that a pattern would have without the text round its parameters. */
export function widenedKey(match: string): string {
  const { method, segments } = parsePattern(match);
  const widened = segments.map((segment) => (textsOf(segment).length > 1 ? ':name' : segment));
  return patternKey(`${method} /${widened.join('/')}`);
}

export function foldMethod(method: string): string {
  const upper = method.toUpperCase();
  return upper === 'HEAD' ? 'GET' : upper;
}

export function splitPath(path: string): string[] {
  return path.split('/').filter((segment) => segment !== '');
}

/** One spelling for all the ways of writing a segment. */
export function foldSegment(segment: string): string {
  return percentDecode(segment).toLowerCase();
}

const encoder = new TextEncoder();
const decoder = new TextDecoder('utf-8', { fatal: false, ignoreBOM: true });
const PERCENT = 0x25;

/** Decodes escapes in one pass and never throws. A stray `%` stays, and bad UTF-8 becomes U+FFFD. */
export function percentDecode(text: string): string {
  if (!text.includes('%')) return text;
  const bytes = encoder.encode(text);
  let length = 0;
  for (let index = 0; index < bytes.length; index++) {
    const escaped =
      bytes[index] === PERCENT ? hexValue(bytes[index + 1]) * 16 + hexValue(bytes[index + 2]) : Number.NaN;
    bytes[length++] = Number.isNaN(escaped) ? (bytes[index] as number) : escaped;
    if (!Number.isNaN(escaped)) index += 2;
  }
  return decoder.decode(bytes.subarray(0, length));
}

function hexValue(byte = 0): number {
  return Number.parseInt(String.fromCharCode(byte), 16);
}

/** A path that the pattern matches. Its parameters stand for their own values. */
export function samplePath(match: string): string {
  return `/${parsePattern(match).segments.join('/')}`;
}
