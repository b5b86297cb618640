// The one file that reaches into the CEL library's evaluator, which has no hooks of its own.
// That is why package.json pins the library's version.

import type { ASTNode, ParseResult } from '@marcbachmann/cel-js';
import { operandsOf, type Part, Parts } from './dependence.ts';
import { readCompared } from './fields.ts';
import { isWide } from './json.ts';
import { Meter, type Remembered } from './meter.ts';
import type { Scope } from './scope.ts';
import { loopOf } from './syntax.ts';
import {
  ENTRY_STEPS,
  entrySteps,
  FAILURE_STEPS,
  isRecord,
  type Operation,
  operationOf,
  sizeOf,
  stepsOf,
} from './work.ts';

/** The library keeps a type for each shape of value that it meets, for good. Deeper levels are of any type. */
const MAX_TYPE_DEPTH = 4;
/** These keep every digit of a whole number that is too wide for an `int`. To all else it is a `double`. */
const KEEP_DIGITS = new Set(['string', 'int', 'uint', 'dyn', 'of']);

interface Evaluator {
  debugType(value: unknown): unknown;
  debugTypeDeep(value: unknown): unknown;
}

type Evaluate = (evaluator: Evaluator, node: unknown, context: unknown) => unknown;

/** A node, once its types are checked. `handle` applies an operator or function to operands that are worked out. */
interface CheckedNode {
  evaluate: Evaluate;
  handle(a: unknown, b: unknown, c: unknown, d: unknown): unknown;
  readonly checkedType?: { readonly kind: string };
  readonly meta: {
    readonly evaluate: Evaluate;
    readonly alternate?: CheckedNode;
    readonly macro?: CheckedNode;
  };
}

/** Expressions are worked out one at a time, without a pause. */
let meter: Meter;

/** A checked expression that pays for its work, and does not repeat what would come to the same. */
export class Program {
  readonly parts: Parts;
  readonly #run: ParseResult;

  constructor(run: ParseResult) {
    this.#run = run;
    this.parts = new Parts(run.ast);
    for (const [node, part] of this.parts.all()) {
      const operation = operationOf(node);
      if (operation !== undefined) payForOperation(node, operation);
      const range = loopOf(node);
      if (range !== undefined) {
        const nodes = part.nodes - this.parts.of(range).nodes;
        payForValue(range, (entries) => nodes * entrySteps(entries));
      }
      if (node.op === 'map') for (const [key] of node.args) payForValue(key, sizeOf);
      if (operation !== undefined || range !== undefined) rememberIfRepeated(node, part);
      for (const operand of caughtInLoop(node, part)) payForFailure(operand);
    }
    // What is done with the result, such as taking its digest, goes through all of it.
    payForValue(run.ast, sizeOf);
    around(run.ast, (evaluate) => (evaluator, node, context) => evaluate(bounded(evaluator), node, context));
  }

  meterFor(scope: Scope): Meter {
    return Meter.for(this.parts, scope);
  }

  /** Throws what CEL throws. If the meter is spent afterwards, the result means nothing. */
  run(own: Meter): unknown {
    meter = own;
    try {
      return this.#run(own.scope);
    } finally {
      // It holds the request.
      meter = undefined as never;
    }
  }
}

function checked(node: ASTNode): CheckedNode {
  return node as unknown as CheckedNode;
}

function around(node: ASTNode, wrap: (evaluate: Evaluate) => Evaluate): void {
  const own = checked(node);
  const { alternate, macro, evaluate } = own.meta;
  const expansion = alternate ?? macro;
  // The `evaluate` that a node inherits would put the library's own in place of ours.
  const usual: Evaluate = expansion
    ? (evaluator, _, context) => expansion.evaluate(evaluator, expansion, context)
    : evaluate;
  own.evaluate = wrap(Object.hasOwn(own, 'evaluate') ? own.evaluate : usual);
}

function payForValue(node: ASTNode, stepsFor: (value: unknown) => number): void {
  around(node, (evaluate) => (evaluator, own, context) => {
    const value = evaluate(evaluator, own, context);
    meter.pay(() => stepsFor(value));
    return value;
  });
}

/** The operands whose failure it may pass over, and so meet again for each entry of a loop. */
function caughtInLoop(node: ASTNode, { range }: Part): ASTNode[] {
  if (loopOf(node) !== undefined) return operandsOf(node).slice(1);
  return range !== undefined && (node.op === '||' || node.op === '&&') ? operandsOf(node) : [];
}

function payForFailure(node: ASTNode): void {
  around(node, (evaluate) => (evaluator, own, context) => {
    // The result no longer counts, and to throw for each entry that is left would take as long as to go on.
    if (meter.isSpent) return false;
    try {
      return evaluate(evaluator, own, context);
    } catch (error) {
      meter.pay(() => FAILURE_STEPS);
      throw error;
    }
  });
}

function payForOperation(node: ASTNode, operation: Operation): void {
  const own = checked(node);
  const { handle } = own;
  const isCall = node.op === 'call' || node.op === 'rcall';
  const keepsDigits = isCall && KEEP_DIGITS.has(node.args[0]);
  const mayBeWide = operandsOf(node).map(
    (operand) => !keepsDigits && checked(operand).checkedType?.kind === 'dyn',
  );
  const prepare = (operands: unknown[]): unknown[] => {
    let listing = 0;
    for (let index = 0; index < operands.length; index++) {
      const operand = operands[index];
      if (mayBeWide[index] && isWide(operand) && !isListed(operand, operands[1]))
        operands[index] = Number(operand);
      // The library lists a plain object's names to tell its type or its size.
      else if (operation !== 'index' && isRecord(operand)) listing += entrySteps(operand) / ENTRY_STEPS;
    }
    meter.pay((most) => listing + stepsOf(operation, operands, most));
    const [a, b] = operands;
    if (operation === 'compare') readCompared(a, b);
    else if (operation === 'member' && typeof a === 'object' && Array.isArray(b))
      for (const entry of b) readCompared(a, entry);
    return operands;
  };
  if (isCall) own.handle = (operands, b, c, d) => handle(prepare(operands as unknown[]), b, c, d);
  else if (node.op === '-_') own.handle = (a, b, c, d) => handle(prepare([a])[0], b, c, d);
  else
    own.handle = (a, b, c, d) => {
      const [left, right] = prepare([a, b]);
      return handle(left, right, c, d);
    };
}

/** A list's entries keep their digits, so a number that `in` would find there must keep its own. */
function isListed(value: bigint, holder: unknown): boolean {
  return Array.isArray(holder) && holder.includes(value);
}

/** A part that does not read a loop's entry is the same for each entry, and one that does not read `body` for each call. */
function rememberIfRepeated(node: ASTNode, part: Part): void {
  if (part.varies) return;
  const variables = [...part.variables];
  const isSameForCalls = !part.variables.has('body') && !part.variables.has('response');
  if (!isSameForCalls && part.range === undefined) return;
  around(node, (evaluate) => (evaluator, own, context) => {
    const { scope } = meter;
    const spansCalls = isSameForCalls && scope.whole !== undefined;
    if (!spansCalls && part.range === undefined) return evaluate(evaluator, own, context);
    const inputs = spansCalls ? variables.map((name) => scope[name]) : [meter.run];
    let known = meter.remembered.get(part);
    if (!known?.inputs.every((input, index) => input === inputs[index])) {
      known = attempt(inputs, () => evaluate(evaluator, own, context));
      // A later call must meet an ambiguity for itself.
      if (!(spansCalls && scope.ambiguities.isNoted)) meter.remembered.set(part, known);
    }
    if ('error' in known) throw known.error;
    return known.value;
  });
}

function attempt(inputs: readonly unknown[], work: () => unknown): Remembered {
  try {
    return { inputs, value: work() };
  } catch (error) {
    return { inputs, error };
  }
}

function bounded(evaluator: Evaluator): Evaluator {
  if (Object.hasOwn(evaluator, 'debugTypeDeep')) return evaluator;
  const deepTypeOf = evaluator.debugTypeDeep.bind(evaluator);
  let depth = 0;
  evaluator.debugTypeDeep = (value) => {
    if (typeof value !== 'object' || depth === MAX_TYPE_DEPTH) return evaluator.debugType(value);
    depth++;
    try {
      return deepTypeOf(value);
    } finally {
      depth--;
    }
  };
  return evaluator;
}
