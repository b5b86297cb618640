import { Failure } from '../engine/expressions/expression.ts';
import type { Policy } from '../engine/policy/policy.ts';
import type { Route } from '../engine/policy/route.ts';
import type { Plans, Priceable, Tariff } from '../engine/policy/tariff.ts';
import type { RequestContent } from '../http/content.ts';
import type { InspectedBody } from '../http/inspect-body.ts';
import { type BodyBound, KNOWN_CALLER } from '../http/read-body.ts';
import { type Refusal, unreadable } from '../http/refusal.ts';

export interface Priced {
  readonly plans: Plans;
  readonly items?: number | undefined;
  readonly fault?: Refusal | undefined;
}

const UNREAD_BODY: InspectedBody = {};

/** The route whose `when` holds, if it takes one to tell. The body is read only if one of them names it. */
export async function chooseRoute(
  { routes }: Policy,
  matched: Route,
  content: RequestContent,
  bound: BodyBound,
): Promise<Route | Refusal> {
  const { choice } = matched;
  if (choice === undefined) return matched;
  const fault = choice.candidates.some(({ when }) => when?.reads('body'))
    ? await content.loadBody(bound)
    : undefined;
  if (fault !== undefined) return fault;
  const route = routes.choose(choice, content.scope);
  return route instanceof Failure ? unreadable(route) : route;
}

/** Loads the body if an expression reads it, then inspects it, unless what that would find is `known`. */
export function loadAndInspect(
  content: RequestContent,
  route: Route,
  {
    readsBody,
    known,
  }: { readonly readsBody: boolean | undefined; readonly known?: InspectedBody | undefined },
): InspectedBody | Promise<InspectedBody> {
  const inspect = (): InspectedBody | Promise<InspectedBody> =>
    known ?? content.inspect(route) ?? UNREAD_BODY;
  if (!readsBody || content.scope.hasBody) return inspect();
  return content.loadBody(KNOWN_CALLER).then((fault) => (fault ? { fault } : inspect()));
}

/** A request that cannot be priced still has plans, which tell where its limits stand. */
export function priceRequest(tariff: Tariff, content: Priceable, body: InspectedBody): Priced {
  if (body.fault !== undefined) return { plans: tariff.unpriced(), fault: body.fault };
  const items = body.items ?? tariff.countItems(content);
  if (items instanceof Failure) return { plans: tariff.unpriced(), fault: unreadable(items) };
  const plans = tariff.price(content, items);
  return plans instanceof Failure ? { plans: tariff.unpriced(), fault: unreadable(plans) } : { plans, items };
}
