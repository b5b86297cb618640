import type { FinalCosts } from '../../enforcement/final-costs.ts';
import type { OpenCharges } from '../../enforcement/watch-response.ts';
import type { Costs } from '../../engine/policy/tariff.ts';
import type { CheckResult } from '../../protocol/admin/check.ts';
import type { GatewayLink } from './link.ts';

/** The charges of a check that came with a ticket. */
export class RemoteCharges implements OpenCharges {
  readonly finalCosts: FinalCosts | undefined;
  readonly holdsPlace: boolean;
  /** A verdict that charges the account gives a new one. */
  ticket: string | undefined;
  readonly #link: GatewayLink;
  readonly #requestId: string | undefined;

  constructor(
    link: GatewayLink,
    { ticket, in_flight, headers }: CheckResult,
    finalCosts: FinalCosts | undefined,
  ) {
    this.finalCosts = finalCosts;
    this.holdsPlace = in_flight === true;
    this.#link = link;
    this.ticket = ticket;
    this.#requestId = headers['x-request-id'];
  }

  /** A place outlasts one renewal that is lost. */
  keepPlaces(): Promise<unknown> {
    return this.#link.call('/tickets/renew', { ticket: this.ticket }).catch(() => {});
  }

  async close(costs: Costs, complete: boolean): Promise<void> {
    if (costs.size === 0 && !this.holdsPlace) return;
    const spends = Object.fromEntries([...costs].filter(([budget]) => budget !== undefined));
    const settling = { ticket: this.ticket, cost: costs.get(undefined), spends, complete };
    await this.#link.deliver('/tickets/settle', settling, 'ticket_not_settled', this.#requestId);
  }
}
