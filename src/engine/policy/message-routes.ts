import { Failure } from '../expressions/expression.ts';
import { MAX_DEPTH } from '../expressions/json.ts';
import type { RequestScope } from '../expressions/scope.ts';
import {
  combine,
  combineExits,
  isExitLane,
  PUBLIC_UNROUTED,
  type Rewrites,
  type Route,
  readingsOf,
  UNLISTED,
  UNROUTED,
} from './route.ts';
import { Routes } from './routes.ts';
import { isMessagePattern, withMethod } from './schema/pattern.ts';

export const MAX_CALLS = 1000;
const TOO_MANY_CALLS = new Failure('invalid', 'A message can hold at most 1,000 calls.');
const LOGIN_IN_LIST = new Failure('invalid', 'A login must be a message of its own.');

/** One entry of a list. In its scope, it is the body. */
export interface Call {
  readonly route: Route;
  readonly scope: RequestScope;
}

export interface RoutedMessage {
  /** A list's stands for all its calls: it has each of their routes as a reading. */
  readonly route: Route;
  readonly calls?: readonly Call[];
}

/** A policy's routes for what clients send on WebSockets. */
export class MessageRoutes {
  readonly #routes: Routes;

  constructor(routes: readonly Route[]) {
    this.#routes = new Routes(routes, ({ matches }) => matches.map((match) => withMethod(match, '*')));
  }

  /** Nothing if there are none. A route that is for requests too keeps its name, and so its counters. */
  static among(routes: readonly Route[]): MessageRoutes | undefined {
    const forMessages = routes.flatMap((route) => {
      const matches = route.matches.filter(isMessagePattern);
      return matches.length === 0 ? [] : { ...route, matches, message: true, proves: false };
    });
    return forMessages.length === 0 ? undefined : new MessageRoutes(forMessages);
  }

  /** Those of a socket that is opened at this path, if it has any. */
  at(path: string, rewrites?: Rewrites): SocketRoutes | undefined {
    const matched = this.#routes.match({ method: 'GET', path }, rewrites);
    return matched === UNLISTED ? undefined : new SocketRoutes(this.#routes, matched);
  }
}

/** Tells which route each of one socket's messages is on. */
export class SocketRoutes {
  /** Those with a `when`, in the order in which they are tried. */
  readonly candidates: readonly Route[];
  readonly hasLogin: boolean;
  /** Cancels or heartbeats have a route here, so a ban does not stop the socket from opening. */
  readonly hasExit: boolean;
  readonly #routes: Routes;
  readonly #matched: Route;

  constructor(routes: Routes, matched: Route) {
    this.candidates = matched.choice?.candidates ?? [];
    const all = [...this.candidates, ...readingsOf(matched)];
    this.hasLogin = all.some(({ login }) => login !== undefined);
    this.hasExit = all.some(({ lane }) => isExitLane(lane));
    this.#routes = routes;
    this.#matched = matched;
  }

  /** The scope has the message as its `text` and `body`. */
  route(scope: RequestScope, { isStranger }: { readonly isStranger: boolean }): RoutedMessage | Failure {
    const unrouted = isStranger && !this.hasLogin ? PUBLIC_UNROUTED : UNROUTED;
    const entries = entriesOf(scope);
    if (entries instanceof Failure) return entries;
    if (entries.length > 0 && entries.every(isObject)) return this.#routeList(entries, scope, unrouted);
    const route = this.#choose(scope, unrouted);
    if (route instanceof Failure) return route;
    if (entries.length === 0 || readingsOf(route).some(({ when }) => when?.reads('body'))) return { route };
    // An origin that takes lists runs the calls in one, whatever else it holds.
    const strays = entries.flat(MAX_DEPTH).filter(isObject);
    return strays.length > 0 ? this.#routeList(strays, scope, unrouted) : { route };
  }

  #choose(scope: RequestScope, unrouted: Route): Route | Failure {
    const { choice } = this.#matched;
    const route = choice === undefined ? this.#matched : this.#routes.choose(choice, scope);
    return route === UNLISTED ? unrouted : route;
  }

  #routeList(entries: readonly unknown[], message: RequestScope, unrouted: Route): RoutedMessage | Failure {
    if (entries.length > MAX_CALLS) return TOO_MANY_CALLS;
    const calls: Call[] = [];
    for (const entry of entries) {
      const scope = message.withEntry(entry);
      const route = this.#choose(scope, unrouted);
      if (route instanceof Failure) return route;
      if (loginOf(route) !== undefined) return LOGIN_IN_LIST;
      calls.push({ route, scope });
    }
    const routes = [...new Set(calls.map(({ route }) => route))];
    if (routes.length === 1) return { route: routes[0] as Route, calls };
    const readings = routes.flatMap(readingsOf);
    if (routes.every(({ lane }) => lane === 'exempt'))
      return { route: { ...combine(readings), lane: 'exempt' }, calls };
    if (routes.every(({ lane }) => lane === 'exempt' || isExitLane(lane)))
      return { route: combineExits(readings), calls };
    return {
      route: combine(readings),
      calls: calls.map(({ route, scope }) => ({ route: unprivileged(route), scope })),
    };
  }
}

/** How a message on this route logs in, in any reading of its socket's path. */
export function loginOf(route: Route): Route['login'] {
  return route.login ?? route.readings?.find(({ login }) => login !== undefined)?.login;
}

/** The entries of a message that is a JSON array. One that is malformed might be any number of calls. */
export function entriesOf(scope: RequestScope): readonly unknown[] | Failure {
  if (!/^\s*\[/.test(scope.text)) return [];
  const { body } = scope;
  const fault = scope.ambiguities.take();
  return fault === undefined ? (body as unknown[]) : new Failure('ambiguous', fault);
}

export function isObject(entry: unknown): boolean {
  return entry instanceof Map;
}

const unprivilegedRoutes = new WeakMap<Route, Route>();

/** The route with its own limits, and the tier's in place of a privileged lane. */
function unprivileged(route: Route): Route {
  if (route.lane === 'standard' || route.lane === 'order') return route;
  const variant = unprivilegedRoutes.get(route) ?? { ...route, lane: 'standard', tierLimits: true };
  unprivilegedRoutes.set(route, variant);
  return variant;
}
