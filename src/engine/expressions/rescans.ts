// Finds, from its text, where an expression's work can grow faster than the request.

import type { ASTNode } from '@marcbachmann/cel-js';
import { operandsOf, type Parts } from './dependence.ts';
import { type ExpressionFault, loopOf } from './syntax.ts';
import { type Operation, operationOf } from './work.ts';

/** The variables whose size is up to the caller or the origin. */
const SIZED = ['body', 'text', 'response', 'headers', 'query', 'path', 'params', 'basic', 'claims'];
const MAPS_OF_TEXT = ['headers', 'query', 'params', 'basic'];
/** Operators and functions whose result is a number, a bool or the like. */
const SMALL_RESULTS = new Set(
  [
    '== != < <= > >= in && || !_ -_ - * / % has hasValue all exists exists_one size int uint double bool type',
    'min max timestamp duration at contains startsWith endsWith indexOf lastIndexOf',
  ].flatMap((names) => names.split(' ')),
);

/** Tells whether a part's value can be large. */
type Measure = (node: ASTNode) => boolean;

export function findRescan(parts: Parts): ExpressionFault | undefined {
  const isSized = measure(parts, SIZED, { countsEntries: true });
  const isShared = measure(parts, SIZED, { countsEntries: false });
  const isMessage = measure(parts, ['text'], { countsEntries: false });
  for (const [node, { range, varies, variables }] of parts.all()) {
    const fault = (does: string): ExpressionFault => ({
      offset: node.start,
      message: `${nameOf(node)} ${does}`,
    });
    const operation = operationOf(node);
    const operands = operandsOf(node);
    if (multiplies(operation) && operands.filter(isSized).length > 1)
      return fault('may go through one part of the request for each place in another');
    const loop = loopOf(node);
    const isRepeated = varies && range !== undefined && isSized(range);
    const copies = loop && nameOf(node) === 'map' && isSized(loop) && isShared(operands.at(-1) as ASTNode);
    if (copies || (isRepeated && (operation === 'zone' || goesThrough(node, isShared))))
      return fault('may do the same long work for each entry of a list');
    if (variables.has('body') && (loop ? isMessage(loop) : goesThrough(node, isMessage)))
      return fault('goes through all of text for each call of a list');
  }
  return undefined;
}

function multiplies(operation: Operation | undefined): boolean {
  return operation === 'search' || operation === 'split' || operation === 'join';
}

/** Whether the work of this part itself grows with an operand that is large. */
function goesThrough(node: ASTNode, isLarge: Measure): boolean {
  if (node.op === 'map') return node.args.some(([key]) => isLarge(key));
  const operation = operationOf(node);
  const operands = operandsOf(node);
  const [first, last] = [operands[0], operands.at(-1)] as [ASTNode, ASTNode];
  if (operation === undefined || operation === 'constant') return false;
  if (operation === 'compare') return operands.every(isLarge);
  if (operation === 'index') return isLarge(last);
  if (operation === 'member' && last.op === 'id' && MAPS_OF_TEXT.includes(last.args)) return isLarge(first);
  return operands.some(isLarge);
}

/** All of a loop's entries together are as large as its range, so only with `countsEntries` is each one large. */
function measure(
  parts: Parts,
  variables: readonly string[],
  { countsEntries }: { countsEntries: boolean },
): Measure {
  const large = new Set<ASTNode>();
  for (const [node, { local }] of parts.all()) {
    const operands = operandsOf(node);
    const sources = local
      ? local.isEntry && !countsEntries
        ? []
        : [local.source]
      : carriedBy(node, operands);
    const isVariable = node.op === 'id' && local === undefined && variables.includes(node.args);
    if (isVariable || sources.some((source) => large.has(source))) large.add(node);
  }
  return (node) => large.has(node);
}

/** The operands that a part's value may be as large as. */
function carriedBy(node: ASTNode, operands: ASTNode[]): ASTNode[] {
  const name = nameOf(node);
  if (SMALL_RESULTS.has(name) || name.startsWith('get')) return [];
  if (name === '?:' || name === 'bind') return operands.slice(1);
  return operationOf(node) === 'index' ? operands.slice(0, 1) : operands;
}

function nameOf(node: ASTNode): string {
  return node.op === 'call' || node.op === 'rcall' ? node.args[0] : node.op;
}
