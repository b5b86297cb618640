import type { AdmissionRequest } from '../../admission/callers/request.ts';
import type { HttpContent } from '../../http/content.ts';
import type { Invocation } from '../../protocol/bindings.ts';
import type { Backend } from './backend.ts';

/** One request on its way through the pipeline. */
export interface Incoming {
  readonly request: Request;
  /** As it came, whose signal tells of a hang-up. */
  readonly received: Request;
  readonly url: URL;
  readonly requestId: string;
  readonly backend: Backend;
  readonly invocation: Invocation;
}

export type HttpAdmissionRequest = AdmissionRequest & { readonly content: HttpContent };
