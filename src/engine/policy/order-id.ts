import { findNodeAtLocation, parseTree } from 'jsonc-parser';
import { Failure } from '../expressions/expression.ts';
import { textOf } from '../expressions/results.ts';
import { paramsOf } from './params.ts';
import type { Route } from './route.ts';
import type { Priceable } from './tariff.ts';

const MAX_ID_LENGTH = 255;

type Json = { readonly value: unknown; readonly text: string };

type Named = { id?: string } | { fault: string };

/** The id that an order on this route goes by, if it has one. `header` is its `Idempotency-Key`. */
export function orderIdOn(
  route: Route,
  request: Priceable,
  header: string | null,
  body: Json | undefined,
): Named {
  return route.orderId ? computedOrderId(route, request, header) : orderIdOf(header, body);
}

/** The id in the usual places: that header, and the body's `client_order_id`. */
export function orderIdOf(header: string | null, body: Json | undefined): Named {
  const fromHeader = header ? unquote(header) : undefined;
  const fromBody = body && clientOrderId(body);
  if (fromBody !== undefined && typeof fromBody !== 'string')
    return { fault: 'client_order_id must be a string or a number.' };
  if (fromHeader && fromBody && fromHeader !== fromBody) {
    return {
      fault: 'The Idempotency-Key header and client_order_id differ. Send one, or the same value in both.',
    };
  }
  const id = fromHeader || fromBody || undefined;
  if (id === undefined || id.length <= MAX_ID_LENGTH) return { id };
  return { fault: `An Idempotency-Key or client_order_id can have at most ${MAX_ID_LENGTH} characters.` };
}

/** The id where the route's expression finds one, and otherwise the header's. */
function computedOrderId(route: Route, { scope }: Priceable, header: string | null): Named {
  scope.setParams(() => paramsOf(route, scope.path));
  const id = route.orderId && textOf(route.orderId, scope);
  if (id instanceof Failure) return { fault: id.message };
  if (!id) return orderIdOf(header, undefined);
  return id.length <= MAX_ID_LENGTH
    ? { id }
    : { fault: `An order's id can have at most ${MAX_ID_LENGTH} characters.` };
}

/** The header is a Structured Field string in the IETF draft, and bare almost everywhere else. */
function unquote(header: string): string {
  return /^"(.*)"$/.exec(header)?.[1]?.replace(/\\(["\\])/g, '$1') ?? header;
}

function clientOrderId({ value, text }: Json): unknown {
  const id: unknown = Reflect.get(Object(value), 'client_order_id') ?? undefined;
  if (typeof id !== 'number') return id;
  if (Number.isSafeInteger(id)) return String(id);
  // 64-bit ids that differ can parse to the same number, so take the digits as they were written.
  try {
    const tree = parseTree(text);
    const node = tree && findNodeAtLocation(tree, ['client_order_id']);
    return node ? text.slice(node.offset, node.offset + node.length) : id;
  } catch {
    return id;
  }
}
