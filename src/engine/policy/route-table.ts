import { foldMethod, foldSegment, type Pattern, parsePattern } from './schema/pattern.ts';
import { fitsTexts, isWholeParameter, type SegmentTexts, textsOf } from './schema/segment.ts';

interface Node<Value> {
  readonly literals: Map<string, Node<Value>>;
  mixed: MixedBranches<Value> | undefined;
  parameter?: Node<Value>;
  /** By method: patterns that end here, and those that end here with `*`. */
  readonly exact: Map<string, Value[]>;
  readonly rest: Map<string, Value[]>;
}

/** Segments that have both text and parameters. */
interface MixedBranches<Value> {
  readonly byKey: Map<string, MixedBranch<Value>>;
  /** The most specific first. They are sorted by the first search after one is added. */
  sorted: MixedBranch<Value>[] | undefined;
}

interface MixedBranch<Value> {
  readonly texts: SegmentTexts;
  readonly key: string;
  readonly textLength: number;
  readonly node: Node<Value>;
}

/** Chooses among the values of one pattern. If it takes none, the search goes on to the next most specific. */
export type Picker<Value> = (values: readonly Value[]) => Value | undefined;

/**
 * Finds the most specific pattern for a request, whatever order they were added in. Segments are
 * compared from the left: a literal beats `:param.ext` beats `:param` beats `*`.
 * Then a named method beats `*`.
 */
export class RouteTable<Value> {
  readonly #root = newNode<Value>();
  #depth = 0;
  readonly #fold: (segment: string) => string;

  /** `fold` maps spellings of a segment that count as the same to one of them. */
  constructor(fold: (segment: string) => string = foldSegment) {
    this.#fold = fold;
  }

  add(match: string, value: Value): void {
    const { method, segments }: Pattern = parsePattern(match);
    this.#depth = Math.max(this.#depth, segments.length);
    let node = this.#root;
    for (const segment of segments) {
      if (segment === '*') {
        append(node.rest, method, value);
        return;
      }
      node = this.#child(node, segment);
    }
    append(node.exact, method, value);
  }

  /** One result for each method. */
  find(methods: readonly string[], segments: readonly string[], pick: Picker<Value>): (Value | undefined)[] {
    return this.findFolded(methods, this.fold(segments), pick);
  }

  /** The segments as they are compared: only as many as the deepest pattern needs. */
  fold(segments: readonly string[]): string[] {
    return segments.slice(0, this.#depth + 1).map(this.#fold);
  }

  /** As `find`, for several look-ups that share one `fold`. */
  findFolded(
    methods: readonly string[],
    folded: readonly string[],
    pick: Picker<Value>,
  ): (Value | undefined)[] {
    return methods.map((method) => this.#search(this.#root, foldMethod(method), folded, 0, pick));
  }

  #child(node: Node<Value>, segment: string): Node<Value> {
    const texts = textsOf(segment).map(this.#fold);
    if (isWholeParameter(texts)) {
      node.parameter ??= newNode();
      return node.parameter;
    }
    if (texts.length > 1) return mixedChild(node, texts);
    const literal = texts[0] as string;
    const child = node.literals.get(literal) ?? newNode<Value>();
    node.literals.set(literal, child);
    return child;
  }

  #search(
    node: Node<Value> | undefined,
    method: string,
    segments: readonly string[],
    at: number,
    pick: Picker<Value>,
  ): Value | undefined {
    if (node === undefined) return undefined;
    const segment = segments[at];
    const specific =
      segment === undefined
        ? pickFor(method, node.exact, pick)
        : (this.#search(node.literals.get(segment), method, segments, at + 1, pick) ??
          (node.mixed && this.#searchMixed(node.mixed, method, segments, at, pick)) ??
          this.#search(node.parameter, method, segments, at + 1, pick));
    return specific ?? pickFor(method, node.rest, pick);
  }

  #searchMixed(
    branches: MixedBranches<Value>,
    method: string,
    segments: readonly string[],
    at: number,
    pick: Picker<Value>,
  ): Value | undefined {
    branches.sorted ??= [...branches.byKey.values()].sort(
      (one, other) => other.textLength - one.textLength || (one.key < other.key ? -1 : 1),
    );
    for (const { texts, node } of branches.sorted) {
      if (!fitsTexts(segments[at] as string, texts)) continue;
      const found = this.#search(node, method, segments, at + 1, pick);
      if (found !== undefined) return found;
    }
    return undefined;
  }
}

function pickFor<Value>(
  method: string,
  byMethod: Map<string, Value[]>,
  pick: Picker<Value>,
): Value | undefined {
  const [named, any] = [byMethod.get(method), byMethod.get('*')];
  return (named && pick(named)) ?? (any && pick(any));
}

/** A digit for each segment, so that of two patterns the more specific has the greater string. */
export function specificityOf({ segments }: Pattern): string {
  const ranks = segments.map((segment) => {
    if (segment === '*') return 0;
    const texts = textsOf(segment);
    if (isWholeParameter(texts)) return 1;
    return texts.length > 1 ? 3 : 4;
  });
  // The pattern's end ranks above a wildcard in its place, and below any text.
  return `${ranks.join('')}2`;
}

function mixedChild<Value>(parent: Node<Value>, texts: SegmentTexts): Node<Value> {
  parent.mixed ??= { byKey: new Map(), sorted: undefined };
  const key = JSON.stringify(texts);
  const branch = parent.mixed.byKey.get(key) ?? {
    texts,
    key,
    textLength: texts.join('').length,
    node: newNode<Value>(),
  };
  parent.mixed.byKey.set(key, branch);
  parent.mixed.sorted = undefined;
  return branch.node;
}

function append<Value>(byMethod: Map<string, Value[]>, method: string, value: Value): void {
  const values = byMethod.get(method) ?? [];
  values.push(value);
  byMethod.set(method, values);
}

function newNode<Value>(): Node<Value> {
  return { literals: new Map(), mixed: undefined, exact: new Map(), rest: new Map() };
}
