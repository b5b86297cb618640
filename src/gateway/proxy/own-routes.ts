import type { Caller } from '../../admission/callers/caller.ts';
import type { NewRequest } from '../../admission/callers/request.ts';
import { figuresOf } from '../../admission/charging/decision.ts';
import type { AdmissionController } from '../../admission/controller.ts';
import type { Answered, Refused } from '../../enforcement/decision.ts';
import { formatProblems, problemsOf } from '../../engine/policy/schema/problems.ts';
import { type Refusal, refusal } from '../../http/refusal.ts';
import { NO_FIGURES } from '../../http/respond.ts';
import { describeTiers } from '../../protocol/admin/tiers.ts';
import { usageQuerySchema } from '../../protocol/admin/usage.ts';
import type { Invocation } from '../../protocol/bindings.ts';
import { keyReport } from '../reports/key-report.ts';

/** Answers `tiers_path` and `usage_path`. */
export async function answerOwnRoute(
  controller: AdmissionController,
  request: NewRequest,
  url: URL,
  invocation: Invocation,
): Promise<(Refused | Answered) & { readonly caller?: Caller | undefined }> {
  const { policy } = controller;
  if (request.route.answer === 'tiers')
    return { kind: 'answered', response: Response.json(describeTiers(policy)), view: NO_FIGURES };

  const decision = await controller.admit(request, invocation);
  if (decision.kind !== 'admitted') return decision;
  const { caller, view } = decision;
  const refuse = (cause: Refusal): Refused & { caller: Caller } => ({
    kind: 'refused',
    refusal: cause,
    view,
    caller,
  });
  if (caller.kind !== 'key') return refuse(refusal('API_KEY_REQUIRED'));
  const query = usageQuerySchema.safeParse(Object.fromEntries(url.searchParams));
  if (!query.success)
    return refuse(refusal('INVALID_BODY', { message: formatProblems(problemsOf(query.error.issues)) }));
  try {
    // The headers are the tier's, not this route's, since clients throttle themselves by them.
    const { report, snapshot } = await keyReport(policy, caller, query.data, invocation.env);
    const response = Response.json(report, { headers: { 'cache-control': 'no-store' } });
    return { kind: 'answered', response, view: figuresOf(caller, snapshot), caller };
  } catch {
    return refuse(refusal('LIMITER_UNAVAILABLE', { message: 'Usage cannot be read just now.' }));
  }
}
