import type { Context, Env } from 'hono';
import type { Identity } from '../../admission/callers/caller.ts';
import { MAX_NAME_LENGTH } from '../../admission/limiter/stub.ts';
import { LentRequest } from '../../http/lent-request.ts';
import { refusal } from '../../http/refusal.ts';
import type { QuietLog } from '../../runtime/log.ts';
import type { Vouched } from './backend.ts';

/** Who is calling, or nothing for a stranger. */
export type Identify<AppEnv extends Env> = (
  c: Context<AppEnv>,
) => Identity | null | undefined | Promise<Identity | null | undefined>;

const MAX_BODY_BYTES = 8 << 20;
/** No control character, and no space at either end, which a header would lose. */
const FITS_A_HEADER = /^(?! )\P{Cc}+(?<! )$/u;

const FAILED = refusal('LIMITER_UNAVAILABLE', { message: 'The caller cannot be checked just now.' });
const TOO_LARGE = refusal('BODY_TOO_LARGE', {
  message: `The body can have at most ${MAX_BODY_BYTES} bytes.`,
});

/** Asks the operator's `identify` about a request that is bound for the origin. It never rejects. */
export async function runOwnCheck<AppEnv extends Env>(
  identify: Identify<AppEnv>,
  c: Context<AppEnv>,
  received: Request,
  log: QuietLog,
): Promise<Vouched> {
  const lent = new LentRequest(received, MAX_BODY_BYTES);
  c.req.raw = lent.copy;
  let identity: Identity | null = null;
  let reason: string | undefined;
  try {
    identity = (await identify(c)) || null;
    reason = identity ? faultIn(identity) : undefined;
  } catch (error) {
    // Its message may quote a key or a signature.
    reason = `it threw ${error instanceof Error ? error.name : typeof error}`;
  }
  const request = await lent.takeBack().catch(() => received);
  if (lent.isTooLarge) return { request, unidentified: TOO_LARGE };
  if (reason === undefined) return { request, identity };
  log.write('error', 'identify_failed', '', { reason });
  return { request, unidentified: FAILED };
}

function faultIn({ account, keyId = account }: Identity): string | undefined {
  const fits = (name: unknown): boolean =>
    typeof name === 'string' && name.length <= MAX_NAME_LENGTH && FITS_A_HEADER.test(name);
  if (fits(account) && fits(keyId)) return undefined;
  return `account and keyId must each be one line of 1 to ${MAX_NAME_LENGTH} characters`;
}
