import type { OrderIntent } from '../../engine/governor/vote.ts';
import { readLimitHeaders } from '../../engine/limit-headers/read.ts';
import { withBody } from '../../http/detach.ts';
import { pathAndQuery, readdress, send } from '../../http/forward.ts';
import { type Refusal, refusal } from '../../http/refusal.ts';
import type { Invocation } from '../../protocol/bindings.ts';
import { readUpTo } from '../../runtime/body.ts';
import { DeadlineError, withDeadline } from '../../runtime/deadline.ts';
import type { Classified } from './classify.ts';
import type { GovernorHandle } from './handle.ts';

/** Past this, an answer streams on by itself. */
const MAX_AWAITED_BYTES = 1 << 20;

/** Sends requests to a governor's upstream, each once, and tells the governor what came back. */
export class Upstream {
  readonly #governor: GovernorHandle;
  readonly #base: string;

  constructor(governor: GovernorHandle, base: string) {
    this.#governor = governor;
    this.#base = base;
  }

  /** `path` starts with a slash, so nothing in it can change the host. */
  async forward(
    { request, path, body }: { request: Request; path: string; body: Uint8Array },
    classified: Classified,
    invocation: Invocation,
  ): Promise<Response | Refusal> {
    const outgoing = readdress(withBody(request, body), this.#base + pathAndQuery(request, path), {
      isPrivate: true,
      isOrder: classified.intent.intent_type === 'OPEN',
    });
    const answer = await this.#exchange(outgoing, classified, invocation);
    const { intent_type } = classified.intent;
    if (intent_type === 'PUBLIC') return answer;
    const result = answer instanceof Response ? await this.#whole(answer) : answer;
    if (result instanceof Response || result.unsent) return result;
    const doubt =
      intent_type === 'OPEN'
        ? 'The order may have been placed: look it up before you send it again.'
        : 'The request may not have taken effect: send it again.';
    return { ...result, message: `${result.message} ${doubt}` };
  }

  /** Sends the harmless request, with the bot's own credentials. Never rejects. */
  async probe({ headers: given }: Request, invocation: Invocation): Promise<void> {
    const { probe } = this.#governor.config;
    if (probe === null) return;
    const [method, path] = probe.split(' ');
    const headers = [...given].filter(([name]) => !name.startsWith('content-') && name !== 'idempotency-key');
    const url = this.#base + path;
    const intent: OrderIntent = { intent_id: crypto.randomUUID(), intent_type: 'PUBLIC' };
    const request = readdress(new Request(url, { method, headers }), url, { isPrivate: true });
    const answer = await this.#exchange(request, { intent, endpoint: probe, isProbe: true }, invocation);
    if (answer instanceof Response) await answer.body?.cancel().catch(() => {});
  }

  async #exchange(
    request: Request,
    { intent, endpoint, isProbe }: Classified & { readonly isProbe?: true },
    invocation: Invocation,
  ): Promise<Response | Refusal> {
    const result = await send(request, { timeoutMs: this.#governor.config.timeout_ms });
    const answered = result instanceof Response;
    const signals = readLimitHeaders(
      answered ? result.status : 0,
      answered ? result.headers : [],
      Date.now(),
    );
    const { intent_type: intentType, intent_id: intentId } = intent;
    const probeSucceeded = isProbe && answered && result.ok;
    const synced = this.#governor
      .sync({ signals, intentType, intentId, endpoint, probeSucceeded }, invocation)
      .catch(() => {});
    // The bot's next order must find this response counted. Its cancels need not wait for that.
    if (intentType === 'OPEN' || intentType === 'PUBLIC') await synced;
    else invocation.context.waitUntil(synced);
    return answered ? result : result.refusal;
  }

  /** The response once its body has come. One that stalls or breaks halfway would leave a bot guessing. */
  async #whole(response: Response): Promise<Response | Refusal> {
    const { body } = response.clone();
    if (body === null) return response;
    try {
      const { complete } = await withDeadline(
        readUpTo(body, MAX_AWAITED_BYTES),
        this.#governor.config.timeout_ms,
      );
      // Left open, the copy would gather all the rest.
      if (!complete) body.cancel().catch(() => {});
      return response;
    } catch (error) {
      return refusal(error instanceof DeadlineError ? 'ORIGIN_TIMEOUT' : 'ORIGIN_UNREACHABLE');
    }
  }
}
