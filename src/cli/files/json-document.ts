import { createScanner, getNodeValue, type Node } from 'jsonc-parser';
import { type Position, positionsIn } from '../../engine/expressions/place.ts';
import { jsoncTree, nearestNode, startOf } from '../../engine/policy/jsonc.ts';
import { CliError } from '../terminal/errors.ts';

/** A file of JSON with comments, which can say where each of its values is. */
export class JsonDocument {
  readonly value: unknown;
  readonly #text: string;
  readonly #label: string;
  readonly #firstLine: number;
  readonly #positionOf: (offset: number) => Position;
  readonly #tree: Node;

  /** Throws `CliError` if the text is not JSON. */
  constructor(text: string, label: string, firstLine = 1) {
    this.#text = text;
    this.#firstLine = firstLine;
    this.#label = label;
    this.#positionOf = positionsIn(text);
    try {
      const tree = jsoncTree(text);
      if ('cause' in tree) {
        // The place is enough, and a field's name may be a secret.
        const cause = tree.cause.replace(/the field ".*"/s, 'this field');
        throw new CliError(`${this.#placeAt(tree.offset)}: ${cause}${tree.mend}`);
      }
      this.#tree = tree;
      this.value = getNodeValue(tree);
    } catch (error) {
      throw error instanceof RangeError ? new CliError(`${label}: its values are nested too deeply`) : error;
    }
  }

  /** `file:line:column` of a field's name or a list's entry. For one that is missing, that of what should hold it. */
  placeOf(path: readonly PropertyKey[]): string {
    return this.#placeAt(startOf(nearestNode(this.#tree, path)));
  }

  /** A value exactly as it is written. */
  sourceOf(path: readonly PropertyKey[]): string {
    const { offset, length } = nearestNode(this.#tree, path);
    return this.#text.slice(offset, offset + length);
  }

  #placeAt(offset: number): string {
    const { line, column } = this.#positionOf(offset);
    return `${this.#label}:${line - 1 + this.#firstLine}:${column}`;
  }
}

/** The values of a text that has one or several, each starting on its own line, as JSON Lines has. */
export function* jsonDocuments(text: string, label: string): Generator<JsonDocument> {
  const scanner = createScanner(text, true);
  let [start, firstLine, depth] = [0, 0, 0];
  let closedOnLine = Number.POSITIVE_INFINITY;
  for (scanner.scan(); scanner.getTokenOffset() < text.length; scanner.scan()) {
    const [offset, line] = [scanner.getTokenOffset(), scanner.getTokenStartLine()];
    if (line > closedOnLine) {
      const lineStart = offset - scanner.getTokenStartCharacter();
      yield new JsonDocument(text.slice(start, lineStart), label, firstLine + 1);
      [start, firstLine, closedOnLine] = [lineStart, line, Number.POSITIVE_INFINITY];
    }
    const character = text.charAt(offset);
    if ('[{'.includes(character)) depth++;
    if (']}'.includes(character) && --depth === 0) closedOnLine = line;
  }
  yield new JsonDocument(text.slice(start), label, firstLine + 1);
}
