import { FinalCosts } from '../../enforcement/final-costs.ts';
import type { OpenCharges } from '../../enforcement/watch-response.ts';
import type { Charge } from '../../engine/counters/decision.ts';
import type { Costs, Priceable } from '../../engine/policy/tariff.ts';
import type { Invocation } from '../../protocol/bindings.ts';
import type { Adjustment } from '../../protocol/limiter.ts';
import type { LimiterClients, Receipt } from '../limiter/clients.ts';
import type { PlannedRequest } from './planner.ts';

/** An admitted request's charges that its response will change. */
export class Settlement implements OpenCharges {
  readonly finalCosts: FinalCosts | undefined;
  readonly holdsPlace: boolean;
  receipts: readonly Omit<Receipt, 'request'>[];
  readonly #limiters: LimiterClients;
  readonly #invocation: Invocation;

  constructor(
    receipts: readonly Omit<Receipt, 'request'>[],
    finalCosts: FinalCosts | undefined,
    limiters: LimiterClients,
    invocation: Invocation,
  ) {
    this.receipts = receipts;
    this.finalCosts = finalCosts;
    this.holdsPlace = receipts.some(({ charges }) => charges.some(({ limit }) => limit.inFlight));
    this.#limiters = limiters;
    this.#invocation = invocation;
  }

  /** Nothing, if the request has neither a final cost nor a place in flight. */
  static of(
    { tariff, items }: PlannedRequest,
    content: Priceable,
    receipts: readonly Omit<Receipt, 'request'>[],
    limiters: LimiterClients,
    invocation: Invocation,
  ): Settlement | undefined {
    const finalCosts = tariff.isSettled ? new FinalCosts(tariff, content, items) : undefined;
    const settlement = new Settlement(receipts, finalCosts, limiters, invocation);
    return finalCosts !== undefined || settlement.holdsPlace ? settlement : undefined;
  }

  /** The origin has rejected the request, and all but its places have been refunded. */
  waive(): void {
    this.receipts = this.receipts.map((receipt) => ({
      ...receipt,
      charges: receipt.charges.filter(({ limit }) => limit.inFlight),
    }));
  }

  add(receipt: Receipt): void {
    this.receipts = [...this.receipts, receipt];
  }

  keepPlaces(): Promise<unknown> {
    return this.#adjust((charge) => (charge.limit.inFlight ? charge.cost : undefined));
  }

  close(costs: Costs, isComplete: boolean): Promise<unknown> {
    return this.#adjust((charge) => (charge.limit.inFlight ? 0 : changedCost(charge, costs, isComplete)));
  }

  /** Whether closing would do more than free places, which can safely be done twice. */
  changesCosts(costs: Costs, isComplete: boolean): boolean {
    return this.receipts.some(({ charges }) =>
      charges.some(
        (charge) => !charge.limit.inFlight && changedCost(charge, costs, isComplete) !== undefined,
      ),
    );
  }

  /** One call to each object that has a charge to change. */
  #adjust(costOf: (charge: Charge) => number | undefined): Promise<unknown> {
    const calls = this.receipts.map((receipt) => {
      const adjustments = receipt.charges.flatMap((charge): Adjustment[] => {
        const cost = costOf(charge);
        return cost === undefined ? [] : [{ charge, cost }];
      });
      return this.#limiters.adjust(receipt, adjustments, this.#invocation);
    });
    return Promise.all(calls);
  }
}

function changedCost({ limit, cost }: Charge, costs: Costs, isComplete: boolean): number | undefined {
  const final = costs.get(limit.budget) ?? cost;
  return final > cost || (isComplete && final < cost) ? final : undefined;
}
