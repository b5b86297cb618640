// Which parts of a response's JSON an expression can tell from its absence. The rest need not be kept.

import type { ASTNode } from '@marcbachmann/cel-js';
import { environmentFor } from '../engine/expressions/environments.ts';
import type { Expression } from '../engine/expressions/expression.ts';
import { foldCase } from '../engine/expressions/fields.ts';

/** Every entry of a list. */
const ENTRIES = 0;
/** Every entry of a list, field of a map or character of a string. */
const ANY = 1;
/** A value that may have come from more places than this is taken to be read whole in each. */
const MAX_SOURCES = 64;
const LOOPS = new Set(['all', 'exists', 'exists_one', 'map', 'filter']);
const PASSES_ON = new Set(['or', 'orValue', 'value', 'dyn']);
const SEES_ONLY_KIND = new Set(['has', 'hasValue', 'type']);

/** A name is folded, so that its other spellings are kept and still make it ambiguous. */
type Step = string | typeof ENTRIES | typeof ANY;

interface Read {
  readonly path: readonly Step[];
  /** Otherwise it matters only that the value is there, and of what kind. */
  readonly isWhole: boolean;
}

/** What is wanted of one JSON value. */
export class Selection {
  readonly #reads: readonly Read[];
  readonly #isWhole: boolean;
  readonly #steps: ReadonlySet<Step | undefined>;
  readonly #inner = new Map<Step, Selection>();

  constructor(reads: readonly Read[]) {
    this.#reads = reads;
    this.#isWhole = reads.some(({ path, isWhole }) => isWhole && path.length === 0);
    this.#steps = new Set(reads.map(({ path }) => path[0]));
  }

  /** Whether its characters are wanted, if it is a string. */
  get wantsText(): boolean {
    return this.#isWhole || this.#steps.has(ANY);
  }

  field(name: string): Selection | undefined {
    return this.#isWhole ? this : this.#within(foldCase(name));
  }

  entry(): Selection | undefined {
    return this.#isWhole ? this : this.#within(ENTRIES);
  }

  #within(asked: Step): Selection | undefined {
    const step = this.#steps.has(asked) ? asked : ANY;
    if (!this.#steps.has(step)) return undefined;
    const inner =
      this.#inner.get(step) ??
      new Selection(
        this.#reads.flatMap((read) => pastStep(read, (first) => first === step || first === ANY)),
      );
    this.#inner.set(step, inner);
    return inner;
  }
}

function pastStep({ path: [first, ...path], isWhole }: Read, matches: (step: Step) => boolean): Read[] {
  return first !== undefined && matches(first) ? [{ path, isWhole }] : [];
}

const selections = new WeakMap<readonly Expression[], Selection>();

/** All that these expressions read of `response.body` and `response.events`. */
export function selectionFor(expressions: readonly Expression[]): Selection {
  const selection = selections.get(expressions) ?? new Selection(expressions.flatMap(readsOf));
  selections.set(expressions, selection);
  return selection;
}

function readsOf(expression: Expression): Read[] {
  if (!expression.reads('response')) return [];
  const tracer = new Tracer();
  const { ast } = environmentFor('response').parse(expression.source);
  tracer.use(tracer.trace(ast, new Map([['response', [{ path: [] }]]])));
  return tracer.reads.flatMap((read) =>
    read.path.length === 0
      ? read
      : pastStep(read, (first) => first === 'body' || first === 'events' || first === ANY),
  );
}

/** Where a value may have come from: a path in `response`, or a list that the expression made of such values. */
type Source = { readonly path: readonly Step[] } | { readonly entries: readonly Source[] };
type Variables = ReadonlyMap<string, readonly Source[]>;

/** Follows values through an expression. Whatever it does not know to pass a value on is taken to read all of it. */
class Tracer {
  readonly reads: Read[] = [];
  readonly #used = new Set<Source>();

  use(sources: readonly Source[]): [] {
    for (const source of sources) {
      if (this.#used.has(source)) continue;
      this.#used.add(source);
      if ('entries' in source) this.use(source.entries);
      else this.reads.push({ path: source.path, isWhole: true });
    }
    return [];
  }

  trace(node: ASTNode, variables: Variables): readonly Source[] {
    const sources = this.#sourcesOf(node, variables);
    return sources.length > MAX_SOURCES ? this.use(sources) : sources;
  }

  #sourcesOf(node: ASTNode, variables: Variables): readonly Source[] {
    const trace = (part: ASTNode): readonly Source[] => this.trace(part, variables);
    switch (node.op) {
      case 'value':
        return [];
      case 'id':
        return variables.get(node.args) ?? [];
      case '.':
      case '.?':
        return this.#step(trace(node.args[0]), foldCase(node.args[1]));
      case '[]':
      case '[?]':
        this.use(trace(node.args[1]));
        return this.#step(trace(node.args[0]), nameIn(node.args[1]) ?? ANY);
      case '?:':
        this.use(trace(node.args[0]));
        return [...trace(node.args[1]), ...trace(node.args[2])];
      case 'list':
        return [{ entries: node.args.flatMap(trace) }];
      case 'call':
        return this.#call(node.args[0], node.args[1], variables);
      case 'rcall':
        return this.#call(node.args[0], [node.args[1], ...node.args[2]], variables);
    }
    const parts = [node.args].flat(2) as ASTNode[];
    const sources = parts.flatMap(trace);
    const isNull = (part: ASTNode): boolean => part.op === 'value' && part.args === null;
    if ((node.op === '==' || node.op === '!=') && parts.some(isNull)) return [];
    const name = node.op === 'in' ? nameIn(node.args[0]) : undefined;
    if (name === undefined) return this.use(sources);
    this.#step(sources, name);
    return this.use(this.#step(sources, ENTRIES));
  }

  /** A method's receiver is the first of `parts`. */
  #call(name: string, parts: readonly ASTNode[], variables: Variables): readonly Source[] {
    const [receiver, variable, ...rest] = parts;
    if (receiver !== undefined && variable?.op === 'id' && (name === 'bind' || LOOPS.has(name))) {
      const bound =
        name === 'bind'
          ? this.trace(rest.shift() ?? receiver, variables)
          : this.#step(this.trace(receiver, variables), ANY);
      const inner = new Map(variables).set(variable.args, bound);
      const results = rest.map((part) => this.trace(part, inner));
      const result = name === 'bind' || name === 'map' ? (results.pop() ?? []) : bound;
      this.use(results.flat());
      return name === 'bind' ? result : name === 'map' || name === 'filter' ? [{ entries: result }] : [];
    }
    const sources = parts.flatMap((part) => this.trace(part, variables));
    if (PASSES_ON.has(name)) return sources;
    if (name === 'size') this.#step(sources, ANY);
    else if (!SEES_ONLY_KIND.has(name)) this.use(sources);
    return [];
  }

  #step(sources: readonly Source[], step: Step): readonly Source[] {
    return sources.flatMap((source) => {
      if ('entries' in source) return source.entries;
      const path = [...source.path, step];
      this.reads.push({ path, isWhole: false });
      return { path };
    });
  }
}

function nameIn(node: ASTNode): string | undefined {
  return node.op === 'value' && typeof node.args === 'string' ? foldCase(node.args) : undefined;
}
