import type { Metadata, status as Status } from '@grpc/grpc-js';
import type { PendingSignature } from '../../enforcement/decision.ts';
import type { Expression } from '../../engine/expressions/expression.ts';
import { withResponse } from '../../engine/expressions/scope.ts';
import { saysNotPlaced } from '../../engine/policy/not-placed.ts';
import type { SignatureVerdict } from '../../engine/policy/signed-keys.ts';
import type { Priceable } from '../../engine/policy/tariff.ts';
import { headersOfMetadata, messageJson } from './content.ts';

/** By gRPC code, the HTTP status that `google.rpc.Code` gives it. */
const HTTP_STATUS = [200, 499, 500, 400, 504, 404, 409, 403, 429, 400, 409, 400, 501, 500, 503, 500, 401];

export interface CallStatus {
  readonly code: Status;
  readonly metadata?: Metadata | null;
}

/** What a handler has sent, as the response that expressions read. */
export class Reply {
  metadata: Metadata | undefined;
  lastMessage: unknown;

  head({ code, metadata }: CallStatus): { status: number; headers: Map<string, string> } {
    const sent = [...headersOfMetadata(this.metadata), ...headersOfMetadata(metadata)];
    return { status: HTTP_STATUS[code] ?? 500, headers: new Map([...sent, ['grpc-status', `${code}`]]) };
  }

  get text(): string {
    return messageJson(this.lastMessage);
  }

  saysNotPlaced(notPlaced: Expression | undefined, status: CallStatus): boolean {
    const text = notPlaced?.reads('response.body') ? this.text : '';
    return saysNotPlaced(notPlaced, { ...this.head(status), body: { text, contentType: null } });
  }

  verdictOn(
    { rules, wantsAcceptance }: PendingSignature,
    request: Priceable,
    status: CallStatus,
  ): SignatureVerdict {
    const asked = { acceptance: wantsAcceptance };
    const head = this.head(status);
    const text = rules.reads('response.body', asked) ? this.text : '';
    const answered = { ...head, body: { text, contentType: null } };
    return rules.verdictOn(head.status, () => withResponse(request.scope, answered), asked);
  }
}
