import { getNodeValue, type Node, type ParseError, parseTree, printParseErrorCode } from 'jsonc-parser';

const MAX_CHARACTERS = 1 << 20;

/** Parses JSON with comments and trailing commas. A repeated field is a fault, since one would be lost. */
export function parseJsonc(source: string): { value: unknown } | { fault: string } {
  if (source.length > MAX_CHARACTERS)
    return { fault: `a policy can have at most ${MAX_CHARACTERS} characters` };
  const text = source.replace(/^\uFEFF/, '');
  const errors: ParseError[] = [];
  const tree = parseTree(text, errors, { allowTrailingComma: true });
  const [error] = errors;
  if (error !== undefined || tree === undefined) {
    const words = error
      ? printParseErrorCode(error.error)
          .replace(/\B[A-Z]/g, ' $&')
          .toLowerCase()
      : 'empty';
    return { fault: `not valid JSON at ${placeOf(text, error?.offset ?? 0)}: ${words}` };
  }
  const repeated = repeatedField(tree);
  if (repeated === undefined) return { value: getNodeValue(tree) };
  return {
    fault: `the field "${repeated.value}" appears again at ${placeOf(text, repeated.offset)}; keep one`,
  };
}

function placeOf(text: string, offset: number): string {
  const lines = text.slice(0, offset).split(/\r\n?|\n/);
  return `line ${lines.length}, column ${(lines.at(-1)?.length ?? 0) + 1}`;
}

function repeatedField(node: Node): Node | undefined {
  const seen = new Set<unknown>();
  for (const child of node.children ?? []) {
    const field = child.type === 'property' ? child.children?.[0] : undefined;
    if (field !== undefined && seen.has(field.value)) return field;
    seen.add(field?.value);
    const nested = repeatedField(child);
    if (nested !== undefined) return nested;
  }
  return undefined;
}
