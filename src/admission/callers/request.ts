import type { Call, SocketRoutes } from '../../engine/policy/message-routes.ts';
import type { Policy } from '../../engine/policy/policy.ts';
import type { Route } from '../../engine/policy/route.ts';
import type { RequestContent } from '../../http/content.ts';
import type { Credential } from '../../http/credential.ts';
import type { Refusal } from '../../http/refusal.ts';
import type { Identity } from './caller.ts';

/** A request, as far as admitting it needs to know. */
export interface AdmissionRequest {
  /** On a stream route it also names the slot. */
  readonly requestId: string;
  readonly method: string;
  readonly route: Route;
  readonly credential: Credential | undefined;
  /** Takes the place of a credential: the caller, or `null` for a stranger. */
  readonly identity?: Identity | null | undefined;
  /** Why it cannot be told who is calling, if that is known already. */
  readonly unidentified?: Refusal | undefined;
  /** As the request gave it. */
  readonly address: string | null;
  readonly isUpgrade?: boolean;
  /** It has a token of the policy's issuer, which the origin may accept whatever key comes with it. */
  readonly bearsToken?: boolean;
  /** The stream is open already, and is extending its lease. */
  readonly renewal?: boolean;
  /** On a renewal or a socket's message: the stream was opened from an unproven address, and this object holds its slot. */
  readonly holder?: string | undefined;
  /** The renewal only checks the key, and leaves the lease as it is. */
  readonly checkOnly?: boolean;
  /** On a socket's message: names that socket. */
  readonly connection?: string;
  /** The message is a list of these. */
  readonly calls?: readonly Call[] | undefined;
  /** The origin has accepted a login with this key, so it stands wherever it comes from. */
  readonly isLoggedIn?: boolean;
  /** Unless it may hold the key, its body is read only for a known caller, or a stranger on a public route. */
  readonly content: RequestContent;
}

/** The message routes on the path that an upgrade asks for. */
export function socketRoutesOf(
  { messageRoutes }: Policy,
  { content }: AdmissionRequest,
): SocketRoutes | undefined {
  return messageRoutes?.at(content.scope.path, content.scope.rewrites);
}
