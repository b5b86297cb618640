import { compile } from '../../engine/expressions/expression.ts';
import { expressionsOf } from '../../engine/policy/cost.ts';
import type { Policy } from '../../engine/policy/policy.ts';

/** What a policy makes a replay keep of each line. */
export interface PolicyNeeds {
  /** Anything besides the caller and the route. */
  readonly details: boolean;
  readonly query: boolean;
  readonly status: boolean;
  /** That of a caller who has a key, too. */
  readonly address: boolean;
}

export function needsOf({ document, routes, credentialPlaces }: Policy): PolicyNeeds {
  const requestRoutes = routes.all.filter(({ message }) => !message);
  const callers = [document.anonymous ?? {}, ...Object.values(document.tiers)];
  const limits = [
    ...requestRoutes.flatMap((route) =>
      route.limits.map((limit) => ({ ...limit, per: limit.per ?? route.per })),
    ),
    ...[document, ...callers].flatMap(({ budgets = {} }) => Object.values(budgets).flat()),
    ...callers.flatMap(({ limits = [], opens = [] }) => [...limits, ...opens]),
    ...Object.values(document.tiers).flatMap(({ cancel_reserve = [] }) => cancel_reserve),
  ];
  const costs = requestRoutes.flatMap(({ cost, spends }) => [cost, ...spends.values()]);
  const expressions = [
    ...requestRoutes.flatMap(({ when, batchSize }) => [when ?? [], batchSize ?? []].flat()),
    ...costs.flatMap(expressionsOf),
    ...limits.flatMap(({ by }) => (by === undefined ? [] : compile(by, 'request', 'scalar'))),
  ];
  const reads = (name: string): boolean => expressions.some((expression) => expression.reads(name));
  const address = reads('address') || limits.some(({ per }) => per === 'address');
  return {
    details: address || expressions.length > 0,
    query: reads('query') || (credentialPlaces?.outsideBody.some((place) => place.reads('query')) ?? false),
    status: reads('response'),
    address,
  };
}
