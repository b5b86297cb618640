// What `method`, `path` and `params` are to an expression, where origins may read a request in several ways.

import { type Expression, Failure } from '../expressions/expression.ts';
import { type RequestScope, type Scope, withVariables } from '../expressions/scope.ts';
import { paramsIn, spellingsOf } from './params.ts';
import { type Choice, type Route, readingsOf } from './route.ts';

const DISAGREEMENT = new Failure(
  'ambiguous',
  'The method or path can be read in more than one way, and its limits depend on which.',
);

const NO_PARAMS: ReadonlyMap<string, string> = new Map();

interface PathReading {
  readonly path: string;
  /** None if the path is not on the route. */
  readonly params: ReadonlyMap<string, string> | undefined;
}

interface Options {
  /** The request's scope with further variables. */
  readonly answered?: Scope | undefined;
  /** Takes a path's most resolved spelling for all the others. */
  readonly resolves?: boolean;
  /** In place of the scope's own method and path. */
  readonly choice?: Choice;
}

/** An expression's result on a route, which must be the same in every reading of the method and path. */
export function agreedResult<Result>(
  resultOf: (expression: Expression, scope: Scope) => Result | Failure,
  expression: Expression,
  route: Route,
  scope: RequestScope,
  { answered = scope, resolves = false, choice }: Options = {},
): Result | Failure {
  const readsMethod = expression.reads('method');
  const readsPath = expression.reads('path') || expression.reads('params');
  if (!readsMethod && !readsPath) return resultOf(expression, answered);
  const { target, rewrites } = choice ?? { target: scope, rewrites: scope.rewrites };
  const methods = [target.method, ...((readsMethod && rewrites?.methods) || [])];
  const paths = [target.path, ...((readsPath && rewrites?.paths) || [])];
  const all = sharedReadings(scope.whole, route, paths, resolves);
  const onRoute = all.filter(({ params }) => params !== undefined);
  // A tier's `by` counts a path whichever route it is on.
  const readings = onRoute.length === 0 || (resolves && expression.reads('path')) ? all : onRoute;
  const [first, ...others] = readings.flatMap(({ path, params = NO_PARAMS }) =>
    methods.map((method) => resultOf(expression, withVariables(answered, { method, path, params }))),
  );
  return first instanceof Failure || others.every((other) => other === first)
    ? (first as Result | Failure)
    : DISAGREEMENT;
}

/** A list's calls have one path, so it is read once for each route. */
const listReadings = new WeakMap<Scope, Map<string, PathReading[]>>();

function sharedReadings(
  list: Scope | undefined,
  route: Route,
  paths: readonly string[],
  resolves: boolean,
): PathReading[] {
  if (list === undefined) return pathReadings(route, paths, resolves);
  const known = listReadings.get(list) ?? new Map<string, PathReading[]>();
  const key = JSON.stringify([readingsOf(route).map(({ name }) => name), paths.length, resolves]);
  const readings = known.get(key) ?? pathReadings(route, paths, resolves);
  listReadings.set(list, known.set(key, readings));
  return readings;
}

function pathReadings(route: Route, paths: readonly string[], resolves: boolean): PathReading[] {
  return paths.flatMap((path) => {
    const spellings = spellingsOf(path);
    const loose = readingOf(route, spellings);
    return resolves || spellings.length === 1 ? [loose] : [loose, readingOf(route, spellings.slice(-1))];
  });
}

/** Where several routes apply and name the same parameter, the first one's counts. */
function readingOf(route: Route, spellings: readonly string[][]): PathReading {
  const found = readingsOf(route).flatMap((reading) => paramsIn(reading, spellings) ?? []);
  const params = found.length > 1 ? new Map(found.toReversed().flatMap((each) => [...each])) : found[0];
  return { path: `/${(spellings[0] ?? []).join('/')}`, params };
}
