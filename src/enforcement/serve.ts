// The life of an HTTP request, in order, for the gateway and both middlewares. Each function calls only those below it.

import type { Policy } from '../engine/policy/policy.ts';
import { describeRequest, type RequestDescription } from '../engine/policy/request-head.ts';
import { isExitLane } from '../engine/policy/route.ts';
import { type HttpContent, headOf, urlOf } from '../http/content.ts';
import { preflightResponse } from '../http/cors.ts';
import { detachFromClient, withBody } from '../http/detach.ts';
import { CUT_SHORT } from '../http/read-body.ts';
import { type Refusal, refusal } from '../http/refusal.ts';
import { respond } from '../http/respond.ts';
import { type Background, outliveClient } from '../runtime/background.ts';
import { type Admitted, type Answered, awaitsEnd, type Refused } from './decision.ts';
import { sendOnce } from './send-once.ts';
import { sendSigned } from './signed-keys.ts';
import { watchResponse } from './watch-response.ts';

const INVALID_URL = refusal('INVALID_BODY', { message: 'The URL is not valid.' });

/** A response whose headers can be changed, or the refusal to give in its place. */
export type Answer = Promise<Response | Refusal>;

/** What differs between the front ends: who decides a request, and where it goes if it is admitted. */
export interface FrontEnd {
  readonly policy: Policy;
  readonly background: Background;
  admit(arrival: Arrival): Promise<Ruling>;
}

export interface Arrival {
  readonly request: Request;
  readonly url: URL;
  readonly description: RequestDescription;
  /** Set if the body is known to be unusable. */
  readonly fault?: Refusal | undefined;
}

export interface Ruling {
  readonly requestId: string;
  /** It has the request as deciding left it, and whatever has been read of the body. */
  readonly content: HttpContent;
  readonly decision: Refused | Answered | Passage;
}

/** An admitted request, and its way on. */
export interface Passage extends Admitted {
  readonly send: Send;
  /** Set if it holds a slot. It sends the request by `send`, and ties the slot to the stream that comes back. */
  readonly openStream: ((request: Request, send: Send) => Answer) | undefined;
}

export type Send = (outbound: Outbound) => Answer;

export interface Outbound {
  readonly request: Request;
  /** Set if the request's body has been read, and is yet to be put back. */
  readonly body?: Uint8Array | undefined;
  /** The object that is to send an upgrade on, and relay the socket. */
  readonly relay?: Fetcher | undefined;
}

export function serve(request: Request, frontEnd: FrontEnd): Promise<Response> {
  const { policy, background } = frontEnd;
  const url = urlOf(request);
  if (url === undefined) return Promise.resolve(respond(request, policy, INVALID_URL));
  const description = describeRequest(policy, headOf(request, url));
  if (description.kind === 'preflight' && policy.corsOrigins !== undefined)
    return Promise.resolve(respond(request, policy, preflightResponse(request, description.askedMethod)));

  const { route } = description;
  const arrival = { request, url, description };
  // A client's hanging up must not lose an exit, nor strand an order id or a slot.
  if (isExitLane(route.lane)) return outliveClient(serveExit(arrival, frontEnd), background);
  const response = decideAndAnswer(arrival, frontEnd, request);
  return route.idempotent || route.stream ? outliveClient(response, background) : response;
}

/** A cancel or heartbeat that has arrived is delivered, whatever becomes of its client. */
async function serveExit(arrival: Arrival, frontEnd: FrontEnd): Promise<Response> {
  const request = await detachFromClient(arrival.request);
  const detached = request === undefined ? { ...arrival, fault: CUT_SHORT } : { ...arrival, request };
  return decideAndAnswer(detached, frontEnd, arrival.request);
}

/** `received` is the request as it came, whose signal tells of a hang-up. */
async function decideAndAnswer(arrival: Arrival, frontEnd: FrontEnd, received: Request): Promise<Response> {
  const { policy, background } = frontEnd;
  const { requestId, content, decision } = await frontEnd.admit(arrival);
  const { request } = content;
  if (decision.kind !== 'admitted') {
    const answer = decision.kind === 'refused' ? decision.refusal : decision.response;
    return respond(request, policy, answer, { requestId, content, view: decision.view });
  }
  const isUpgrade = arrival.description.kind === 'upgrade';
  const answer = await forward({ passage: decision, content, received, background, isUpgrade });
  return respond(request, policy, answer, {
    requestId,
    content,
    view: (decision.reservation ?? decision).view,
  });
}

interface Forwarding {
  readonly passage: Passage;
  readonly content: HttpContent;
  readonly received: Request;
  readonly background: Background;
  readonly isUpgrade: boolean;
}

/**
 * Sends an admitted request. Each step from here down wraps the next, so the response meets them in reverse: the
 * verdict on its signature is recorded, its stream is tied to its slot, its order is stored and its charges are closed.
 */
function forward(forwarding: Forwarding): Answer {
  const { passage, content, received, background } = forwarding;
  const { reservation } = passage;
  if (reservation === undefined && passage.openStream === undefined)
    return passage.send({ request: content.request, body: content.bytes });
  const send = (): Answer => holdingOrderId(forwarding, outboundOf(forwarding));
  if (reservation !== undefined && awaitsEnd(reservation))
    return outliveClient(
      watchResponse(send, { reservation, signal: received.signal, background }),
      background,
    );
  // Nor is a forger's rejection lost when the client hangs up.
  return reservation?.signature?.isProven === false ? outliveClient(send(), background) : send();
}

function holdingOrderId(forwarding: Forwarding, outbound: Outbound): Answer {
  const { reservation } = forwarding.passage;
  const send = (): Answer => holdingSlot(forwarding, outbound);
  return reservation?.holdsOrderId ? sendOnce(send, reservation) : send();
}

function holdingSlot(forwarding: Forwarding, outbound: Outbound): Answer {
  const { openStream } = forwarding.passage;
  const send: Send = (opening) => awaitingVerdict(forwarding, opening);
  return openStream === undefined ? send(outbound) : openStream(outbound.request, send);
}

function awaitingVerdict({ passage, content, background }: Forwarding, outbound: Outbound): Answer {
  const { reservation } = passage;
  const send = (): Answer => passage.send(outbound);
  if (reservation?.signature === undefined) return send();
  const isAwaited = reservation.holdsOrderId || awaitsEnd(reservation);
  return sendSigned(send, { signature: reservation.signature, request: content, isAwaited, background });
}

/** The request as it is to be sent. It is copied only if it has to be, since that is dear. */
function outboundOf({ passage, content, isUpgrade }: Forwarding): Outbound {
  const { request, bytes } = content;
  const { reservation, openStream } = passage;
  const isWatched = reservation !== undefined && awaitsEnd(reservation);
  const signature = isUpgrade ? undefined : reservation?.signature;
  const readsResponse =
    reservation?.finalCosts?.readsBody ||
    signature?.rules.reads('response.body', { acceptance: signature.wantsAcceptance });
  if (!isWatched && !readsResponse && !(openStream && bytes)) return { request, body: bytes };
  // A stream has to notice its client going. A request that is watched, or has been read whole, outlives its client.
  const keepsSignal = openStream !== undefined || (!isWatched && bytes === undefined);
  const copy = withBody(request, bytes ?? request.body, keepsSignal ? request.signal : undefined);
  if (readsResponse) copy.headers.set('accept-encoding', 'identity');
  return { request: copy };
}

export function wholeRequest({ request, body }: Outbound): Request {
  return body === undefined ? request : withBody(request, body);
}
