import { visit } from 'jsonc-parser';
import { Failure } from '../engine/expressions/expression.ts';
import { MAX_DEPTH, startsLikeJson } from '../engine/expressions/json.ts';
import type { RequestScope } from '../engine/expressions/scope.ts';
import { isObject, MAX_CALLS } from '../engine/policy/call-lists.ts';
import { entriesOf } from '../engine/policy/message-routes.ts';
import type { Policy } from '../engine/policy/policy.ts';
import type { MessageContent } from './message-content.ts';
import { ownBody, wordingOf } from './own-dialect.ts';
import type { Refusal } from './refusal.ts';
import { type CallerView, scopeOf } from './respond.ts';

interface Refused {
  readonly refusal: Refusal;
  readonly view: CallerView;
  /** The message, if it got as far as being described. */
  readonly request?: { readonly requestId: string };
}

/** A dialect may quote the whole message to each of a list's calls. Past this, the rest get the usual reply. */
const MAX_WORDED_LENGTH = 1 << 20;

/** What a socket's client is sent for a refused message. Unless a route took it whole, a list gets a reply to each call. */
export function replyTo(
  { scope }: MessageContent,
  { dialect }: Pick<Policy, 'dialect'>,
  { refusal, view, request }: Refused,
  { isWhole }: { readonly isWhole: boolean },
): string {
  const wording = typeof dialect === 'string' ? undefined : wordingOf(dialect, refusal).reply;
  const requestId = request?.requestId ?? crypto.randomUUID();
  const worded = (scope: RequestScope) =>
    wording && ownBody(wording, scopeOf(refusal, { requestId, view, content: { scope } }));
  const entries = isWhole ? [] : entriesOf(scope);
  const calls = entries instanceof Failure ? [] : entries.filter(isObject);
  if (calls.length === 0 || calls.length > MAX_CALLS)
    return worded(scope)?.text ?? usualReply(refusal, idOf(scope));

  const ids = writtenIds(scope.text, 2);
  let room = MAX_WORDED_LENGTH;
  const replies = calls.map((call, index) => {
    const own = room > 0 ? worded(scope.withEntry(call)) : undefined;
    if (own === undefined) return usualReply(refusal, ids[index]);
    room -= own.text.length;
    return own.isJson ? own.text : JSON.stringify(own.text);
  });
  return `[${replies.join()}]`;
}

function usualReply({ message, code, retryAfter }: Refusal, id: string | undefined): string {
  const rest = JSON.stringify({ error: message, code, retry_after: retryAfter });
  return id === undefined ? rest : `{"id":${id},${rest.slice(1)}`;
}

/** As JSON. Only text and 64-bit integers come out of the parsed body as they went in. */
function idOf(scope: RequestScope): string | undefined {
  const { body, text } = scope;
  const id: unknown = body instanceof Map ? Map.prototype.get.call(body, 'id') : null;
  scope.ambiguities.take();
  if (typeof id === 'bigint') return `${id}`;
  if (typeof id === 'string') return JSON.stringify(id);
  return id === undefined || !startsLikeJson(text) ? undefined : writtenIds(text, 1)[0];
}

/** For each object at that depth, its `id` as it was written, if that is a scalar. Malformed JSON is read up to its fault. */
function writtenIds(text: string, depth: 1 | 2): (string | undefined)[] {
  const ids: (string | undefined)[] = [];
  let level = 0;
  let isId = false;
  const enter = (): void => {
    isId = false;
    if (++level > MAX_DEPTH) stop();
  };
  const leave = (): void => void level--;
  const stop = (): never => {
    throw new SyntaxError('unreadable');
  };
  try {
    visit(
      text,
      {
        onObjectBegin() {
          enter();
          if (level === depth) ids.push(undefined);
        },
        onArrayBegin: enter,
        onObjectEnd: leave,
        onArrayEnd: leave,
        onObjectProperty(name) {
          isId = level === depth && name === 'id';
        },
        onLiteralValue(_value, offset, length) {
          if (isId) ids[ids.length - 1] = text.slice(offset, offset + length);
        },
        onError: stop,
      },
      { disallowComments: true },
    );
  } catch {
    // What was found before the fault stands.
  }
  return ids;
}
