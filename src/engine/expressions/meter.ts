import type { Part, Parts } from './dependence.ts';
import { findRescan } from './rescans.ts';
import type { Scope } from './scope.ts';
import { sizeOf } from './work.ts';

/** Any request may take this many steps of an expression, however small it is. */
export const FREE_STEPS = 4_000_000;
/** No request may take more, however large it is. */
const MAX_STEPS = 64_000_000;
/** How often an expression whose work can outgrow the request may go through it. */
const RESCAN_PASSES = 4;

const SPENT = new Error('The steps are spent.');

/** What a part came to, and the inputs for which that holds. */
export interface Remembered {
  readonly inputs: readonly unknown[];
  readonly value?: unknown;
  readonly error?: unknown;
}

const listMeters = new WeakMap<Scope, Map<Parts, Meter>>();

/**
 * Counts an expression's steps for one request, which may take a number in proportion to its size. A Worker cannot
 * interrupt an operation, so each is paid for before it starts. All the calls of a list draw on one meter.
 */
export class Meter {
  steps = 0;
  /** That of the request or call which is being worked out. */
  scope: Scope;
  /** Counts the times that the expression has been worked out. */
  run = 0;
  readonly #expression: Parts;
  #allowance = FREE_STEPS;
  #isMeasured = false;
  #remembered: Map<Part, Remembered> | undefined;

  private constructor(expression: Parts, scope: Scope) {
    this.#expression = expression;
    this.scope = scope;
  }

  static for(expression: Parts, scope: Scope): Meter {
    const { whole } = scope;
    if (whole === undefined) return new Meter(expression, scope);
    const meters = listMeters.get(whole) ?? new Map<Parts, Meter>();
    const meter = meters.get(expression) ?? new Meter(expression, scope);
    listMeters.set(whole, meters.set(expression, meter));
    meter.scope = scope;
    meter.run++;
    return meter;
  }

  get isSpent(): boolean {
    return this.steps > this.#allowance;
  }

  get remembered(): Map<Part, Remembered> {
    this.#remembered ??= new Map();
    return this.#remembered;
  }

  /** Throws if the steps are more than are left. `count` may stop counting once it is past `most`. */
  pay(count: (most: number) => number): void {
    if (this.isSpent) throw SPENT;
    this.steps += count(MAX_STEPS - this.steps);
    if (this.isSpent && !this.#isMeasured) this.#measure();
    if (this.isSpent) throw SPENT;
  }

  /** Each part of a linear expression may go once through all that the expression reads. */
  #measure(): void {
    const { variables, nodes } = this.#expression.of(this.#expression.root);
    const { whole = this.scope } = this.scope;
    let size = 0;
    for (const name of variables) size += sizeOf((name === 'body' ? whole : this.scope)[name]);
    const passes = findRescan(this.#expression) === undefined ? nodes : RESCAN_PASSES;
    this.#allowance = Math.min(MAX_STEPS, FREE_STEPS + passes * size);
    this.#isMeasured = true;
  }
}
