import type { Scope } from '../engine/expressions/scope.ts';
import { batchSize } from '../engine/policy/batch-size.ts';
import { orderIdOn } from '../engine/policy/order-id.ts';
import { isExitLane, type Route } from '../engine/policy/route.ts';
import type { Priceable } from '../engine/policy/tariff.ts';
import { parseJsonBody } from '../runtime/text.ts';
import { type Fingerprints, fingerprintsOf } from './order-fingerprint.ts';
import { type ReadBody, UNDECODABLE } from './read-body.ts';
import { type Refusal, refusal } from './refusal.ts';

/** What a request's body means for its limits. */
export interface InspectedBody {
  /** The size of a batch. */
  readonly items?: number | undefined;
  readonly order?: ({ readonly id: string } & Fingerprints) | undefined;
  /** Why the request cannot go on, whatever its limits say. */
  readonly fault?: Refusal;
}

const NO_LIST = invalid('A batch must be an array, or an object that holds one.');
const NOT_JSON = invalid('The body of a batch must be JSON.');

/** Finds the size of a batch, and an order's id, on a `batch` or `idempotent` route. */
export function inspectBody(
  request: Request,
  url: URL,
  route: Route,
  body: ReadBody,
  content: Priceable,
): InspectedBody | Promise<InspectedBody> {
  const { headers } = request;
  const { sent } = body;
  const header = headers.get('idempotency-key');
  const countsList = route.batch && route.batchSize === undefined;
  // An order that is named in its header is told from others by its bytes alone.
  const decoded = body.decoded === 'unknown-encoding' && !countsList && header ? sent : body.decoded;
  if (typeof decoded === 'string') return invalid(UNDECODABLE[decoded]);

  const json = parseJsonBody(decoded, headers.get('content-type'));
  const items = countsList ? batchSize(json?.value) : undefined;
  // A cancel that only might be read as a batch, such as one whose id is "batch.17", needs no body.
  const mayBeSingle = route.readings !== undefined && isExitLane(route.lane);
  if (countsList && items === undefined && !mayBeSingle) return json ? NO_LIST : NOT_JSON;
  if (!route.idempotent) return { items };
  const named = orderIdOn(route, content, header, json);
  if ('fault' in named) return invalid(named.fault);
  const { id } = named;
  if (id === undefined) return { items };
  return fingerprintsOf(request, url, { sent, decoded, json: json?.text }, route.resigned).then(
    (fingerprints) => ({ items, order: { id, ...fingerprints } }),
  );
}

/** The same for a socket's message, which has no id to find. */
export function inspectMessage(scope: Scope, route: Route): InspectedBody {
  if (!route.batch || route.batchSize !== undefined) return {};
  const { body } = scope;
  const fault = scope.ambiguities.take();
  if (fault !== undefined) return invalid(fault);
  const items = batchSize(body);
  if (items !== undefined) return { items };
  return body === null ? NOT_JSON : NO_LIST;
}

function invalid(message: string): InspectedBody {
  return { fault: refusal('INVALID_BODY', { message }) };
}
