import { Failure } from '../engine/expressions/expression.ts';
import { type BodyText, type Scope, withResponse } from '../engine/expressions/scope.ts';
import type { Costs, Priceable, Tariff } from '../engine/policy/tariff.ts';
import { DocumentReader, UNREAD } from './document-reader.ts';
import { MergedEvents } from './merged-events.ts';
import { selectionFor } from './selection.ts';

type Budget = string | undefined;

export interface Settlement {
  /** What cannot be worked out is left out. */
  readonly costs: Costs;
  /** False if a part of the response that could not be read might have raised a cost. Nothing may then be refunded. */
  readonly isSure: boolean;
}

export const NOTHING_TO_SETTLE: Settlement = { costs: new Map(), isSure: true };

/** Works out a request's final costs as its response passes. */
export class FinalCosts {
  readonly readsBody: boolean;
  readonly items: number | undefined;
  readonly #tariff: Tariff;
  readonly #request: Priceable;
  readonly #events: MergedEvents | undefined;
  readonly #costs = new Map<Budget, number>();
  /** Those whose cost may have been in something that could not be read. */
  #doubted = new Set<Budget>();
  #head = { status: 0, headers: new Map<string, string>() };
  #reader: DocumentReader | undefined;

  constructor(tariff: Tariff, request: Priceable, items: number | undefined) {
    this.#tariff = tariff;
    this.#request = request;
    this.items = items;
    this.#events = tariff.reads('response.events') ? new MergedEvents() : undefined;
    this.readsBody = this.#events !== undefined || tariff.reads('response.body');
  }

  /** For a protocol whose status comes last: adds an event to `response.events` before `start`. */
  addEarlyEvent(json: () => string): void {
    if (this.#events === undefined) return;
    const reader = this.#newReader((document) => this.#take(document));
    reader.push(new TextEncoder().encode(json()));
    reader.end();
  }

  start(status: number, headers: Iterable<readonly [string, string]>): void {
    this.#head = { status, headers: new Map(headers) };
    if (this.readsBody) this.#reader = this.#newReader((document) => this.#read(document));
  }

  push(chunk: Uint8Array): void {
    this.#reader?.push(chunk);
  }

  /** `isComplete` says that the whole body has been pushed. */
  finish(isComplete: boolean): Settlement {
    if (isComplete) this.#reader?.end();
    // A cost that needs no body is sure, whatever became of the body.
    const unread = this.#scopeWith(UNREAD);
    for (const budget of this.#tariff.settledBudgets)
      if (this.#evaluate(budget, unread) === undefined) this.#doubted.delete(budget);
    const costs = this.#costs;
    return { costs, isSure: ![...this.#doubted].some((budget) => costs.has(budget)) };
  }

  #newReader(onDocument: (document: BodyText) => void): DocumentReader {
    return new DocumentReader(this.#head.headers, selectionFor(this.#tariff.expressions), onDocument);
  }

  #read(document: BodyText): void {
    const answered = this.#take(document);
    if (answered === undefined) return;
    for (const budget of this.#tariff.settledBudgets) {
      const failure = this.#evaluate(budget, answered);
      if (failure?.kind === 'ambiguous') this.#doubted.add(budget);
      // A later figure takes the place of one that was lost, but merged events stay incomplete.
      else if (failure === undefined && this.#events === undefined) this.#doubted.delete(budget);
    }
  }

  /** Adds a document to the events, and gives the scope in which it is the body, if it can be read. */
  #take(document: BodyText): Scope | undefined {
    const answered = this.#scopeWith(document);
    const { body } = answered.response as { body: unknown };
    const isRead = answered.ambiguities.take() === undefined;
    if (!isRead || this.#events?.add(body) === false) this.#doubted = new Set(this.#tariff.settledBudgets);
    return isRead ? answered : undefined;
  }

  #scopeWith(body: BodyText): Scope {
    const answered = withResponse(this.#request.scope, { ...this.#head, body });
    const response = answered.response as { body: unknown };
    // With no body to read, reading the events fails in the same way.
    const get = (): unknown => (body === UNREAD ? response.body : this.#events?.fields);
    Object.defineProperty(response, 'events', { get, enumerable: true });
    return answered;
  }

  #evaluate(budget: Budget, answered: Scope): Failure | undefined {
    const cost = this.#tariff.finalOf(budget, this.#request, answered, this.items);
    if (cost instanceof Failure) return cost;
    this.#costs.set(budget, cost);
    return undefined;
  }
}
