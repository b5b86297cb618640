import type { Expression } from '../expressions/expression.ts';
import { RequestScope, type ResponseFacts, withResponse } from '../expressions/scope.ts';

/**
 * Whether an answer says that its order was not placed, so that the id can be given back. If that cannot be worked out
 * the id is kept. An error page that Cloudflare made says nothing of what the origin did.
 */
export function saysNotPlaced(notPlaced: Expression | undefined, answer: ResponseFacts): boolean {
  if (notPlaced === undefined || answer.headers.has('cf-error-type')) return false;
  return notPlaced.evaluate(withResponse(new RequestScope({ method: '', path: '' }), answer)) === true;
}
