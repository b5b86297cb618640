import { askingForIdentity, readVerdict } from '../../enforcement/send-signed.ts';
import type { Background } from '../../runtime/background.ts';
import type { RemoteVerification } from '../service/verification.ts';

interface Signed {
  readonly verification: RemoteVerification;
  /** An order's record or a final cost depends on the verdict. */
  readonly isAwaited: boolean;
  readonly background: Background;
}

/** Has the app serve a request under signed keys, and reports its verdict. */
export async function sendSigned(
  request: Request,
  send: (request: Request) => Promise<Response>,
  { verification, isAwaited, background }: Signed,
): Promise<Response> {
  const { rules, asked, isProven } = verification;
  // An app may answer an upgrade without looking at its signature.
  const isUpgrade = /websocket/i.test(request.headers.get('upgrade') ?? '');
  const outgoing =
    rules.reads('response.body', asked) && !isUpgrade ? askingForIdentity(request, request.signal) : request;
  const response = await send(outgoing).catch(async (error: unknown) => {
    await verification.report('unknown');
    throw error;
  });
  if (!asked.acceptance && !rules.mayBeRejection(response.status)) return response;
  const reported = readVerdict(rules, verification.request, response, asked).then((verdict) =>
    verification.report(isUpgrade && verdict === 'accepted' ? 'unknown' : verdict),
  );
  background.waitUntil(reported);
  // The owner waits only for an error's refund, or where what follows depends on the verdict.
  if (!isProven || response.status >= 400 || isAwaited) await reported;
  return response;
}
