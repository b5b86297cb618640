// What each part of an expression depends on, told from its text.

import type { ASTNode } from '@marcbachmann/cel-js';
import { childrenOf, loopOf } from './syntax.ts';

/** A name that a loop or `cel.bind` gives, with the part that it comes from. */
export interface Local {
  readonly source: ASTNode;
  /** It stands for each entry of its source in turn. */
  readonly isEntry: boolean;
}

export interface Part {
  /** The variables that it reads, directly or through a local name. */
  readonly variables: ReadonlySet<string>;
  /** The range of the loop that works it out for each entry. No loop is inside another. */
  readonly range: ASTNode | undefined;
  /** Its value may differ from one entry of that loop to the next. */
  readonly varies: boolean;
  /** Set if it is a local name. */
  readonly local: Local | undefined;
  /** How many parts it is made of, itself included. */
  readonly nodes: number;
}

export class Parts {
  readonly root: ASTNode;
  readonly #parts = new Map<ASTNode, Part>();

  constructor(root: ASTNode) {
    this.root = root;
    this.#add(root, new Map(), undefined);
  }

  of(node: ASTNode): Part {
    return this.#parts.get(node) as Part;
  }

  /** Each comes after its own parts. */
  all(): Iterable<[ASTNode, Part]> {
    return this.#parts;
  }

  #add(node: ASTNode, locals: ReadonlyMap<string, Local>, range: ASTNode | undefined): void {
    const naming = namingOf(node);
    const isLoop = naming?.local.isEntry === true;
    const operands = operandsOf(node);
    for (const operand of operands) {
      if (naming === undefined || operand === naming.local.source) this.#add(operand, locals, range);
      else
        this.#add(
          operand,
          new Map(locals).set(naming.name, naming.local),
          isLoop ? naming.local.source : range,
        );
    }
    const local = node.op === 'id' ? locals.get(node.args) : undefined;
    const inner = (local ? [local.source] : operands).map((operand) => this.of(operand));
    const own = node.op === 'id' && local === undefined ? [node.args] : [];
    this.#parts.set(node, {
      variables: new Set([...own, ...inner.flatMap(({ variables }) => [...variables])]),
      range,
      varies: local?.isEntry || (!isLoop && inner.some(({ varies }) => varies)),
      local,
      nodes: operands.reduce((sum, operand) => sum + this.of(operand).nodes, 1),
    });
  }
}

/** The parts that are worked out for it, in the order in which they are written. */
export function operandsOf(node: ASTNode): ASTNode[] {
  const naming = namingOf(node);
  return naming === undefined ? childrenOf(node) : [naming.local.source, ...naming.users];
}

function namingOf(node: ASTNode): { name: string; local: Local; users: ASTNode[] } | undefined {
  if (node.op !== 'rcall') return undefined;
  const [method, , [name, ...others]] = node.args;
  if (name?.op !== 'id') return undefined;
  const range = loopOf(node);
  if (range !== undefined) return { name: name.args, local: { source: range, isEntry: true }, users: others };
  const [source, ...users] = others;
  return method === 'bind' && source
    ? { name: name.args, local: { source, isEntry: false }, users }
    : undefined;
}
