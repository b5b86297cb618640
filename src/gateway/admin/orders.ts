import * as z from 'zod/mini';
import { callLimiter } from '../../admission/limiter/stub.ts';
import { settlementUnder } from '../../admission/signed-keys/reservation.ts';
import { factsOf } from '../../enforcement/send-once.ts';
import { compile } from '../../engine/expressions/expression.ts';
import { saysNotPlaced } from '../../engine/policy/not-placed.ts';
import { decodeResponse } from '../../protocol/admin/check.ts';
import { settleSchema } from '../../protocol/admin/check-schemas.ts';
import { MAX_STORED_BYTES, type OrderOutcome, TURNED_AWAY } from '../../protocol/limiter.ts';
import { type Api, failure, json, jsonBody } from './api.ts';
import { guardedBy } from './auth.ts';

/** Room for the largest stored response, whose body grows in base64 and whose headers can in UTF-8. */
const MAX_BODY_BYTES = 3 * MAX_STORED_BYTES;

/** Records what came of an order that was served elsewhere. */
export function addOrderRoute(api: Api): void {
  api.openapi(
    {
      ...guardedBy('service', MAX_BODY_BYTES),
      method: 'post',
      path: '/orders/settle',
      tags: ['Decisions'],
      summary: 'Record how an order that a check claimed has ended',
      request: { body: jsonBody(settleSchema) },
      responses: { 200: json(z.object({}), 'It is recorded. The call can safely be repeated'), ...failure },
    },
    async (c) => {
      const { claim, outcome, verdict } = c.req.valid('json');
      const { id, token, unproven, proves = false } = claim;
      const settlement = settlementUnder(
        verdict,
        { id, token, isProven: !unproven, proves },
        toOrderOutcome(outcome, claim.not_placed),
      );
      await callLimiter(c.env, claim.holder, (limiter) => limiter.settle(settlement));
      return c.json({}, 200);
    },
  );
}

function toOrderOutcome(
  outcome: z.infer<typeof settleSchema>['outcome'],
  notPlaced: string | undefined,
): OrderOutcome {
  if (outcome.state !== 'answered') return outcome;
  const response = decodeResponse(outcome.response);
  const { status, headers, body } = response;
  const isNotPlaced =
    notPlaced && saysNotPlaced(compile(notPlaced, 'answer', 'condition'), factsOf(status, headers, body));
  if (TURNED_AWAY.has(status) || isNotPlaced) return { state: 'unsent' };
  const fits = JSON.stringify(headers).length + body.byteLength <= MAX_STORED_BYTES;
  return fits ? { state: 'answered', response } : { state: 'unknown', status };
}
