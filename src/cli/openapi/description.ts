// What a policy needs of a description, in one shape for all versions of OpenAPI.
import { labelOf } from '../files/text.ts';
import { CliError } from '../terminal/errors.ts';
import { readDocument } from './document.ts';
import { type Server, serversOf } from './servers.ts';
import { type Fields, fieldsOf, isFields, listOf, textOf } from './syntax.ts';

const METHODS = ['get', 'head', 'post', 'put', 'patch', 'delete', 'options', 'query'];
const MAX_OPERATIONS = 50_000;
const MAX_TAGS = 16;
/** Parameters and security schemes, counted each time that a `$ref` or an alias repeats them. */
const MAX_PARTS = 2_000_000;

/** A place in a request. `in` is `header`, `query` or `cookie`, or for a scheme also `bearer`, `jwt` or `basic`. */
export interface Place {
  readonly in: string;
  readonly name: string;
}

export interface Operation {
  /** Upper case. `*` stands for all at a path whose `$ref` was not followed. */
  readonly method: string;
  readonly path: string;
  readonly servers: readonly Server[];
  readonly summary: string;
  readonly tags: readonly string[];
  readonly parameters: readonly Place[];
  /** False if a `$ref` hides a part of it. */
  readonly isWhole: boolean;
  /** The ways to authenticate, each with all that it takes. Undefined if the description does not say. */
  readonly security: readonly (readonly Place[])[] | undefined;
}

export interface Description {
  readonly title: string;
  readonly origin: string | undefined;
  readonly schemes: readonly Place[];
  readonly operations: readonly Operation[];
  readonly notes: readonly string[];
}

export async function readDescription(file: string): Promise<Description> {
  const { root, notes } = await readDocument(file);
  const declared = fieldsOf(fieldsOf(root.components).securitySchemes ?? root.securityDefinitions);
  const schemes = new Map(Object.entries(declared).map(([name, scheme]) => [name, placeOfScheme(scheme)]));
  const operations: Operation[] = [];
  let parts = 0;
  for (const operation of operationsOf(root, schemes)) {
    checkSpelling(operation, labelOf(file));
    parts +=
      operation.parameters.length + (operation.security ?? []).reduce((sum, way) => sum + way.length + 1, 0);
    if (operations.push(operation) <= MAX_OPERATIONS && parts <= MAX_PARTS) continue;
    const [most, mostParts] = [MAX_OPERATIONS, MAX_PARTS].map((count) => count.toLocaleString('en'));
    throw new CliError(
      `${labelOf(file)}: it can have at most ${most} operations and ${mostParts} parameters`,
    );
  }
  if (operations.length === 0)
    throw CliError.listing([`${labelOf(file)}: it has no operations under "paths"`, ...notes]);
  const servers = [...serversOf(root), ...operations.flatMap((operation) => operation.servers)];
  const unknown = [...schemes].filter(([, place]) => place === UNKNOWN);
  const { title, version } = fieldsOf(root.info);
  return {
    title: `${textOf(title)} ${textOf(version)}`.trim(),
    origin: servers.find(({ origin }) => origin !== undefined)?.origin,
    schemes: [...schemes.values()],
    operations,
    notes: [
      ...notes,
      ...unknown.map(
        ([name]) => `No key is read for the security scheme "${name}", whose type is not a known one.`,
      ),
    ],
  };
}

function checkSpelling({ path, servers }: Operation, label: string): void {
  const damaged = [path, ...servers.map(({ basePath }) => basePath)].find((text) => text.includes('\uFFFD'));
  if (damaged !== undefined)
    throw new CliError(`${label}: the path ${damaged} is not UTF-8 or UTF-16 text; save the file as UTF-8`);
}

function* operationsOf(root: Fields, schemes: ReadonlyMap<string, Place>): Generator<Operation> {
  const usualServers = serversOf(root);
  const paths = { ...fieldsOf(root.paths), ...fieldsOf(root['x-ms-paths']) };
  for (const [path, written] of Object.entries(paths)) {
    if (path.startsWith('x-') || path === '$ref') continue;
    const item = fieldsOf(written);
    const methods = METHODS.filter((method) => method in item);
    for (const method of isRead(written) ? methods : ['*']) {
      const operation = fieldsOf(item[method]);
      const parameters = [...listOf(item.parameters), ...listOf(operation.parameters)];
      yield {
        method: method.toUpperCase(),
        path: textOf(path).trim(),
        servers: [serversOf(operation), serversOf(item)].find(({ length }) => length > 0) ?? usualServers,
        summary: textOf(operation.summary).trim() || textOf(operation.operationId),
        tags: listOf(operation.tags).slice(0, MAX_TAGS).map(textOf),
        parameters: parameters.map(fieldsOf).map((one) => ({ in: textOf(one.in), name: textOf(one.name) })),
        isWhole: isRead(item[method]) && parameters.every(isRead),
        // Of an operation that was not read, it is not known whether the usual security applies.
        security: isRead(item[method]) ? securityOf(operation.security ?? root.security, schemes) : undefined,
      };
    }
  }
}

function isRead(value: unknown): boolean {
  return isFields(value) && !('$ref' in value);
}

const UNKNOWN: Place = { in: 'unknown', name: '' };

/** Whatever is malformed asks for something unknown, and so is not public. */
function securityOf(written: unknown, schemes: ReadonlyMap<string, Place>): Place[][] | undefined {
  if (written === undefined) return undefined;
  if (!Array.isArray(written)) return [[UNKNOWN]];
  if (written.length === 0) return [[]];
  return written.map((way) =>
    isFields(way) ? Object.keys(way).map((name) => schemes.get(name) ?? UNKNOWN) : [UNKNOWN],
  );
}

function placeOfScheme(written: unknown): Place {
  const scheme = fieldsOf(written);
  const kind = textOf(scheme.type === 'http' ? scheme.scheme : scheme.type)
    .trim()
    .toLowerCase();
  if (kind === 'apikey')
    return { in: textOf(scheme.in).trim().toLowerCase(), name: textOf(scheme.name).trim() };
  if (kind === 'basic') return { in: 'basic', name: '' };
  if (kind === 'bearer') return { in: /jwt/i.test(textOf(scheme.bearerFormat)) ? 'jwt' : 'bearer', name: '' };
  return kind === 'oauth2' || kind === 'openidconnect' ? { in: 'jwt', name: '' } : UNKNOWN;
}
