import type { Limit, Plan } from '../counters/limit.ts';
import { Failure } from '../expressions/expression.ts';
import { valueDigest } from '../expressions/results.ts';
import type { Plans, Tariff } from '../policy/tariff.ts';
import { type PartialScope, Unknown } from './partial-scope.ts';

/** A request's price, as far as what is known of it goes. */
export class Quote {
  /** The route's cost under `undefined`, and each budget's under its name. */
  readonly costs = new Map<string | undefined, number | Unknown>();
  /** By expression, the value that a limit counts by. */
  readonly values = new Map<string, string | Unknown>();
  /** Why the gateway would refuse the request with 400. */
  failure: Failure | undefined;
  readonly #tariff: Tariff;

  /** `items` is the size of the batch, if it is one. */
  constructor(tariff: Tariff, scope: PartialScope, items: number | Unknown | undefined) {
    this.#tariff = tariff;
    for (const budget of tariff.budgets) {
      const cost =
        items instanceof Unknown && tariff.countsItems(budget)
          ? items
          : scope.ask(() => tariff.costOf(budget, { scope }, items instanceof Unknown ? undefined : items));
      if (cost instanceof Failure) this.failure ??= cost;
      else this.costs.set(budget, cost);
    }
    for (const by of new Set(limitsOf(tariff.plan).flatMap((limit) => limit.by ?? []))) {
      const value = scope.ask(() => tariff.valueBy(by, { scope }));
      if (value instanceof Failure) this.failure ??= value;
      else this.values.set(by, value);
    }
  }

  /** What it would take to know a limit's cost and counter. */
  needsOf({ budget, by, inFlight }: Limit): string[] {
    const parts = [inFlight ? 1 : this.costs.get(budget), by && this.values.get(by)];
    return [...new Set(parts.flatMap((part) => (part instanceof Unknown ? part.needs : [])))];
  }

  /** They are true for the limits that need nothing. */
  plans(): Plans {
    return this.#tariff.plansAt(known(this.costs), (limit) => {
      const text = this.values.get(limit.by as string);
      return typeof text === 'string' ? valueDigest(text, limit) : undefined;
    });
  }
}

export function limitsOf({ limits, budgets }: Plan): Limit[] {
  return [...budgets.flat(), ...limits];
}

function known<Key, Value>(results: ReadonlyMap<Key, Value | Unknown>): Map<Key, Value> {
  return new Map([...results].filter((entry): entry is [Key, Value] => !(entry[1] instanceof Unknown)));
}
