import {
  findNodeAtLocation,
  getNodeValue,
  type Node,
  type ParseError,
  parseTree,
  printParseErrorCode,
} from 'jsonc-parser';
import { inWords, placeIn, positionsIn } from '../expressions/place.ts';

const MAX_CHARACTERS = 1 << 20;
/** What the byte order mark and the zero bytes of another encoding become when they are read as UTF-8. */
const MISREAD_BYTES = /^\uFFFD|\0/;

/** Why a text is not JSON, and where. */
export interface JsoncFault {
  readonly offset: number;
  readonly cause: string;
  readonly mend: string;
}

/** Parses JSON with comments and trailing commas. */
export function parseJsonc(source: string): { value: unknown } | { fault: string } {
  if (source.length > MAX_CHARACTERS)
    return { fault: `a policy can have at most ${MAX_CHARACTERS} characters` };
  const text = source.replace(/^\uFEFF/, '');
  const tree = jsoncTree(text);
  if (!('cause' in tree)) return { value: getNodeValue(tree) };
  if (MISREAD_BYTES.test(text))
    return { fault: 'the text is UTF-16 or binary, which a Worker cannot read; save the file as UTF-8' };
  return { fault: `${tree.cause} at ${placeIn(text, tree.offset)}${tree.mend}` };
}

/** Where a character of the string at `path` stands in the text, in which escapes take more room. */
export type CharacterPlacer = (path: readonly PropertyKey[], index: number) => string | undefined;

export function characterPlacerFor(source: string): CharacterPlacer {
  const text = source.replace(/^\uFEFF/, '');
  const tree = parseTree(text, [], { allowTrailingComma: true });
  const positionOf = positionsIn(text);
  return (path, index) => {
    const node = tree && findNodeAtLocation(tree, path as (string | number)[]);
    return node?.type === 'string' ? inWords(positionOf(offsetOfCharacter(text, node, index))) : undefined;
  };
}

/** The offset in the text of a character of a string's value. */
export function offsetOfCharacter(text: string, node: Node, index: number): number {
  const written = text.slice(node.offset + 1, node.offset + node.length - 1).match(/\\u....|\\.|./gs) ?? [];
  return node.offset + 1 + written.slice(0, index).join('').length;
}

/** The value at `path`, or if that is missing, what should hold it. */
export function nearestNode(tree: Node, path: readonly PropertyKey[]): Node {
  let node = tree;
  for (const key of path) {
    const child = findNodeAtLocation(node, [typeof key === 'number' ? key : String(key)]);
    if (child === undefined) break;
    node = child;
  }
  return node;
}

/** The offset of a field's name, or of a list's entry. */
export function startOf(node: Node): number {
  return (node.parent?.type === 'property' ? node.parent : node).offset;
}

/** The syntax tree, which knows each value's place. A repeated field is a fault, since one would be lost. */
export function jsoncTree(text: string): Node | JsoncFault {
  const errors: ParseError[] = [];
  const tree = parseTree(text, errors, { allowTrailingComma: true });
  const [error] = errors;
  if (error !== undefined || tree === undefined) {
    const words = error
      ? printParseErrorCode(error.error)
          .replace(/\B[A-Z]/g, ' $&')
          .toLowerCase()
      : 'empty';
    return { offset: error?.offset ?? 0, cause: 'not valid JSON', mend: `: ${words}` };
  }
  const repeated = repeatedField(tree);
  if (repeated === undefined) return tree;
  return {
    offset: repeated.offset,
    cause: `the field "${repeated.value}" appears again`,
    mend: '; keep one',
  };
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
