/** A path, or a URL with a simple host, that URL parsing would leave as it is unless it has a dot segment. */
const PLAIN = /^(?:https?:\/\/[\w.-]+(?::\d{1,5})?)?(\/[\w./~:@-]*)(?:\?|$)/;

/** The path that the gateway would see for a request target or a URL. */
export function pathOf(target: string): string | undefined {
  const plain = PLAIN.exec(target)?.[1];
  if (plain !== undefined && !plain.includes('/.')) return plain;
  const url = target.startsWith('/') ? `http://host${target}` : target;
  return /^(?:http|ws)s?:/i.test(url) && URL.canParse(url) ? new URL(url).pathname : undefined;
}

/** The query of a request target or a URL, with its `?`. */
export function searchOf(target: string): string {
  return /^[^?#]*(\?[^#]*)/.exec(target)?.[1] ?? '';
}
