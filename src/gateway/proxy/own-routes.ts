import type { AdmissionRequest } from '../../admission/callers/request.ts';
import type { AdmissionResult } from '../../admission/charging/decision.ts';
import type { AdmissionController } from '../../admission/controller.ts';
import { formatProblems, problemsOf } from '../../engine/policy/schema/problems.ts';
import { type Refusal, refusal } from '../../http/refusal.ts';
import type { Outcome } from '../../http/respond.ts';
import { describeTiers } from '../../protocol/admin/tiers.ts';
import { usageQuerySchema } from '../../protocol/admin/usage.ts';
import type { Invocation } from '../../protocol/bindings.ts';
import { keyReport } from '../reports/key-report.ts';

export interface OwnRouteOutcome extends Outcome {
  readonly admission?: AdmissionResult;
}

/** Answers `tiers_path` and `usage_path`. */
export async function answerOwnRoute(
  controller: AdmissionController,
  request: AdmissionRequest,
  url: URL,
  invocation: Invocation,
): Promise<OwnRouteOutcome> {
  const { requestId } = request;
  const { policy } = controller;
  if (request.route.answer === 'tiers') return { requestId, result: Response.json(describeTiers(policy)) };

  const admission = await controller.decide(request, invocation);
  const refuse = (result: Refusal): OwnRouteOutcome => ({
    requestId,
    admission,
    result,
    content: request.content,
  });
  const { caller } = admission;
  if (admission.refusal !== undefined) return refuse(admission.refusal);
  if (caller?.kind !== 'key') return refuse(refusal('API_KEY_REQUIRED'));
  const query = usageQuerySchema.safeParse(Object.fromEntries(url.searchParams));
  if (!query.success)
    return refuse(refusal('INVALID_BODY', { message: formatProblems(problemsOf(query.error.issues)) }));
  try {
    // The headers are the tier's, not this route's, since clients throttle themselves by them.
    const { report, snapshot } = await keyReport(policy, caller, query.data, invocation.env);
    const result = Response.json(report, { headers: { 'cache-control': 'no-store' } });
    return { requestId, admission: { caller, snapshot }, result };
  } catch {
    return refuse(refusal('LIMITER_UNAVAILABLE', { message: 'Usage cannot be read just now.' }));
  }
}
