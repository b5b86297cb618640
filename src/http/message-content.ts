import { MAX_VALUES, startsLikeJson } from '../engine/expressions/json.ts';
import type { BodyText, RequestScope } from '../engine/expressions/scope.ts';
import type { Route } from '../engine/policy/route.ts';
import type { RequestContent } from './content.ts';
import { type InspectedBody, inspectMessage } from './inspect-body.ts';
import { bytesAsText } from './read-body.ts';

/** About what an object or an array takes in memory once it is parsed, however short its text. */
const CONTAINER_BYTES = 200;

/** The content of a socket's message. All but its `text` and `body` are the upgrade's. */
export class MessageContent implements RequestContent {
  readonly scope: RequestScope;
  readonly bearerToken = undefined;

  constructor(upgrade: RequestScope, data: string | ArrayBuffer) {
    this.scope = upgrade.withMessage(messageBody(data));
  }

  /** An estimate of the memory that its `body` takes beyond its text. */
  get parsedBytes(): number {
    const { text } = this.scope;
    if (!startsLikeJson(text)) return 0;
    let containers = 0;
    for (const opening of '{[')
      for (let at = text.indexOf(opening); at !== -1; at = text.indexOf(opening, at + 1)) containers++;
    return Math.min(containers, MAX_VALUES) * CONTAINER_BYTES;
  }

  async loadBody(): Promise<undefined> {}

  inspect(route: Route): InspectedBody | undefined {
    return route.batch ? inspectMessage(this.scope, route) : undefined;
  }
}

export function messageBody(data: string | ArrayBuffer): BodyText {
  return typeof data === 'string'
    ? { text: data, contentType: null }
    : bytesAsText(new Uint8Array(data), null);
}
