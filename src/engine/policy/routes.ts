import { Failure } from '../expressions/expression.ts';
import { holds } from '../expressions/results.ts';
import type { RequestScope } from '../expressions/scope.ts';
import { withoutSuffix } from './format-suffix.ts';
import { AMBIGUOUS, looseSegments } from './loose-paths.ts';
import {
  type Choice,
  combine,
  combineExits,
  isExitLane,
  type Rewrites,
  type Route,
  type Target,
  UNLISTED,
  undecided,
} from './route.ts';
import { type Picker, RouteTable, specificityOf } from './route-table.ts';
import { isMessagePattern, parsePattern, splitPath } from './schema/pattern.ts';
import { agreedResult } from './target-readings.ts';

const RESPELLED = /[A-Z%]/;
/** A path with none of these is not ambiguous or respelled, and has no suffix. */
const ANY_MARK = /[A-Z%;\\.]/;
const MAX_REMEMBERED_TARGETS = 1000;
const MAX_REMEMBERED_LENGTH = 256;

/** One of a route's patterns. */
interface Entry {
  readonly route: Route;
  readonly specificity: string;
  /** It has capitals or escapes, so a request may match it only once both are folded. */
  readonly respelled: boolean;
}

const NO_ENTRY: Entry = { route: UNLISTED, specificity: '', respelled: false };

const unconditional: Picker<Entry> = (entries) => entries.findLast(({ route }) => route.when === undefined);

/** Decides which one route applies to a request. */
export class Routes {
  readonly all: readonly Route[];
  readonly #folded = new RouteTable<Entry>();
  readonly #verbatim = new RouteTable<Entry>((segment) => segment);
  readonly #hasConditions: boolean;
  /** By method and path, the undecided routes of requests that can be read in only one way. */
  readonly #undecided = new Map<string, Route>();
  readonly #spenders = new Map<string, Route[]>();

  /** `patternsOf` gives the patterns that lead to a route: by default, those of requests. */
  constructor(routes: readonly Route[], patternsOf: (route: Route) => readonly string[] = requestPatterns) {
    this.all = routes;
    this.#hasConditions = routes.some(({ when }) => when !== undefined);
    for (const route of routes) {
      for (const budget of route.spends.keys()) {
        const spenders = this.spendersOf(budget);
        if (!spenders.some(({ lane }) => lane === route.lane))
          this.#spenders.set(budget, [...spenders, route]);
      }
      for (const match of patternsOf(route)) {
        const pattern = parsePattern(match);
        const respelled = RESPELLED.test(pattern.segments.join('/'));
        const entry = { route, specificity: specificityOf(pattern), respelled };
        this.#folded.add(match, entry);
        this.#verbatim.add(match, entry);
      }
    }
  }

  /** Of the routes that spend a budget, the first in each lane. */
  spendersOf(budget: string): readonly Route[] {
    return this.#spenders.get(budget) ?? [];
  }

  /** The route for a method and path. If that depends on a `when`, it has a `choice`, which `choose` makes. */
  match(target: Target, rewrites?: Rewrites): Route {
    if (!this.#hasConditions) return this.#find(target, rewrites, unconditional);
    const name = `${target.method} ${target.path}`;
    const known = rewrites === undefined ? this.#undecided.get(name) : undefined;
    if (known !== undefined) return known;
    const candidates: Route[] = [];
    let hasOneReading = rewrites === undefined && !ANY_MARK.test(target.path);
    const fallback = this.#find(target, rewrites, (entries) => {
      for (const { route, respelled } of entries) {
        if (route.when !== undefined) candidates.push(route);
        if (respelled) hasOneReading = false;
      }
      return unconditional(entries);
    });
    // The gateway's own routes are answered before anything is chosen.
    if (candidates.length === 0 || fallback.answer) return fallback;
    const otherwise = hasOneReading ? fallback : undefined;
    const route = undecided(fallback, { target, rewrites, candidates, otherwise });
    if (hasOneReading && name.length <= MAX_REMEMBERED_LENGTH) {
      if (this.#undecided.size >= MAX_REMEMBERED_TARGETS) this.#undecided.clear();
      this.#undecided.set(name, route);
    }
    return route;
  }

  /** The first route whose `when` holds, or else the one without, or else the next most specific. */
  choose(choice: Choice, scope: RequestScope): Route | Failure {
    const { target, rewrites, candidates, otherwise } = choice;
    let failure: Failure | undefined;
    const applies = (route: Route): boolean => {
      if (route.when === undefined) return false;
      scope.enter(route);
      const outcome = agreedResult(holds, route.when, route, scope, { choice });
      if (outcome instanceof Failure) failure ??= outcome;
      return outcome !== false;
    };
    const pick: Picker<Entry> = (entries) =>
      entries.find(({ route }) => applies(route)) ?? unconditional(entries);
    const route = otherwise ? (candidates.find(applies) ?? otherwise) : this.#find(target, rewrites, pick);
    scope.enter(route);
    return failure ?? choice.adapt?.(route) ?? route;
  }

  /** A request that an origin might read as another route is held to all its readings at once. */
  #find({ method, path }: Target, rewrites: Rewrites | undefined, pick: Picker<Entry>): Route {
    const segments = splitPath(path);
    const folded = this.#folded.fold(segments);
    const [entry = NO_ENTRY] = this.#folded.findFolded([method], folded, pick);
    const { route } = entry;
    if (rewrites === undefined && !entry.respelled && !ANY_MARK.test(path)) return route;
    const readings = [route];
    const unsuffixed = this.#unsuffixedReadings([method], barePaths(segments, folded), [entry], pick);
    if (rewrites !== undefined || AMBIGUOUS.test(path)) {
      const methods = [method, ...(rewrites?.methods ?? [])];
      for (const loose of [path, ...(rewrites?.paths ?? [])].flatMap(looseSegments)) {
        const looseFolded = this.#folded.fold(loose);
        const found = this.#folded.findFolded(methods, looseFolded, pick).map((other) => other ?? NO_ENTRY);
        readings.push(...found.map((other) => other.route));
        unsuffixed.push(...this.#unsuffixedReadings(methods, barePaths(loose, looseFolded), found, pick));
      }
    }
    if (route !== UNLISTED && (entry.respelled || RESPELLED.test(path))) {
      // To an origin that minds case and encoding, /orders/HEARTBEAT is /orders/:id.
      const verbatim = this.#verbatim.find([method], segments, pick)[0]?.route ?? route;
      if (!(isExitLane(route.lane) && isExitLane(verbatim.lane))) readings.push(verbatim);
    }
    const agreed = readings.every((reading) => reading === route);
    if (agreed && unsuffixed.length === 0) return route;
    const distinct = [...new Set([...readings, ...unsuffixed])];
    if (distinct.length === 1) return route;
    return agreed && distinct.every(({ lane }) => isExitLane(lane))
      ? combineExits(distinct)
      : combine(distinct);
  }

  /** The listed routes that the path has without a format suffix, where they are more specific than with it. */
  #unsuffixedReadings(
    methods: readonly string[],
    paths: readonly string[][],
    suffixed: readonly Entry[],
    pick: Picker<Entry>,
  ): Route[] {
    const routes: Route[] = [];
    for (const bare of paths) {
      for (const [index, { route, specificity } = NO_ENTRY] of this.#folded
        .findFolded(methods, bare, pick)
        .entries()) {
        if (specificity > (suffixed[index] as Entry).specificity && route.answer === undefined)
          routes.push(route);
      }
    }
    return routes;
  }
}

function requestPatterns({ matches }: Route): string[] {
  return matches.filter((match) => !isMessagePattern(match));
}

/** The folded path without each suffix. One that folding cut short is too deep for its end to matter. */
function barePaths(segments: readonly string[], folded: readonly string[]): readonly string[][] {
  return folded.length < segments.length ? [] : withoutSuffix(folded);
}
