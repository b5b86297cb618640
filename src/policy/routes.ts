import { foldMethod, percentDecode, splitPath } from './pattern.ts';
import { RouteTable } from './route-table.ts';
import type { Lane, LimitInput } from './schema.ts';

export interface Route {
  readonly name: string;
  readonly matches: readonly string[];
  readonly lane: Lane;
  readonly public: boolean;
  readonly limits: readonly LimitInput[];
  readonly tierLimits: boolean;
  readonly cost: number | 'items';
  readonly perKey: boolean;
  readonly batch: boolean;
  readonly idempotent: boolean;
  /** Set on the routes that the gateway answers itself. */
  readonly answer?: 'tiers';
}

/** What applies where no route matches: the tier's limits. */
export const UNLISTED: Route = {
  name: '(unlisted)',
  matches: [],
  lane: 'standard',
  public: false,
  limits: [],
  tierLimits: true,
  cost: 1,
  perKey: false,
  batch: false,
  idempotent: false,
};

export interface Target {
  readonly method: string;
  readonly path: string;
}

/** Marks that origins read differently: encoded slashes, dots and escapes, `;` parameters, `\`, controls. */
const AMBIGUOUS = /[;\\]|%(?:2f|5c|25|3b|3f|23|[01][0-9a-f]|7f|c0|c1)|(?:^|\/)(?:\.|%2e){1,2}(?:\/|$)/i;
const RESPELLED = /[A-Z%]/;

/** Cancels and heartbeats: the lanes that a trader gets out by. */
export function isExitLane(lane: Lane): boolean {
  return lane === 'cancel' || lane === 'priority';
}

/** Decides which one route applies to a request. */
export class Routes {
  readonly all: readonly Route[];
  readonly #folded = new RouteTable<Route>();
  readonly #verbatim = new RouteTable<Route>((segment) => segment);
  readonly #demoted = new Map<Route, Map<string, Route>>();

  constructor(routes: readonly Route[]) {
    this.all = routes;
    for (const route of routes) {
      for (const match of route.matches) {
        this.#folded.add(match, route);
        this.#verbatim.add(match, route);
      }
    }
  }

  /**
   * `rewrites` are other targets that the request asks the origin to use, as with a method override.
   * Where an origin might read the request as another route, it gets no privilege that the readings
   * do not share, and an order under any reading is an order.
   */
  match(target: Target, rewrites: readonly Target[] = []): Route {
    const { method, path } = target;
    const route = this.#folded.find(foldMethod(method), splitPath(path)) ?? UNLISTED;
    const doubtful = rewrites.length > 0 || AMBIGUOUS.test(path);
    const others = doubtful ? [target, ...rewrites].flatMap((other) => this.#looseReadings(other)) : [];
    if (RESPELLED.test(path) && route !== UNLISTED) {
      // To an origin that minds case and encoding, /orders/HEARTBEAT is /orders/:id.
      const verbatim = this.#verbatim.find(foldMethod(method), splitPath(path)) ?? route;
      if (verbatim !== route && !(isExitLane(route.lane) && isExitLane(verbatim.lane))) others.push(verbatim);
    }
    return others.every((other) => other === route) ? route : this.#demote([route, ...others]);
  }

  /** The routes that origins which decode before they match would see. */
  #looseReadings({ method, path }: Target): Route[] {
    const once = percentDecode(path);
    return [path, once, percentDecode(once)]
      .flatMap((spelling) => [splitPath(spelling), resolveLoosely(spelling)])
      .map((segments) => this.#folded.find(foldMethod(method), segments) ?? UNLISTED);
  }

  #demote(readings: readonly Route[]): Route {
    const route = readings.reduce((best, other) => (strictness(other) > strictness(best) ? other : best));
    const open = readings.every((reading) => reading.public);
    const lane = route.lane === 'order' ? 'order' : 'standard';
    // Plans are cached by route, so each variant is made once.
    const variants = this.#demoted.get(route) ?? new Map<string, Route>();
    const variant = variants.get(`${open}`) ?? { ...route, lane, public: open, tierLimits: true };
    this.#demoted.set(route, variants.set(`${open}`, variant));
    return variant;
  }
}

/** Orders first, then routes with limits of their own, with a catch-all after a named path. */
function strictness(route: Route): number {
  if (route.lane === 'order') return 3;
  if (route.limits.length === 0) return 0;
  return route.matches.some((match) => match.endsWith('*')) ? 1 : 2;
}

function resolveLoosely(path: string): string[] {
  const segments: string[] = [];
  const [beforeQuery = ''] = path.split(/[?#\0]/, 1);
  for (const raw of beforeQuery.split(/[/\\]/)) {
    const segment = raw.replace(/;.*/s, '').trim();
    if (segment === '..') segments.pop();
    else if (segment !== '' && segment !== '.') segments.push(segment);
  }
  return segments;
}
