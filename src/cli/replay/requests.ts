import { RequestScope } from '../../engine/expressions/scope.ts';
import { trueAddress } from '../../engine/policy/address.ts';
import type { Policy, Tier } from '../../engine/policy/policy.ts';
import { listedRoute } from '../../engine/policy/request-head.ts';
import type { Route } from '../../engine/policy/route.ts';
import { isGatePath } from '../../engine/policy/schema/pattern.ts';
import { suggest } from '../../engine/policy/schema/problems.ts';
import { credentialOf } from '../../http/credential.ts';
import { keyOutsideBody } from '../../http/find-key.ts';
import { isNothing } from '../files/nothing.ts';
import { spreadsheetDamage } from '../files/spreadsheet.ts';
import { type DateOrder, TimeReader } from '../files/time.ts';
import { tierOf } from '../policy/policy-file.ts';
import { pathOf, searchOf } from '../terminal/request-target.ts';
import { AddressReader, bareAddress, hopsOf, withoutPort } from './addresses.ts';
import { withChosenRoute } from './conditions.ts';
import type { LogRecord } from './fields.ts';
import type { Details, LoggedRequest } from './logged-request.ts';
import type { PolicyNeeds } from './policy-needs.ts';

export const KEYLESS = ['auto', 'account', 'anonymous'] as const;
const MAX_NAME_CHARACTERS = 4096;
const REQUEST_LINE = /^([A-Za-z][A-Za-z-]*)\s(\S+)(?:\sHTTP\/[\d.]+)?$/;

export interface RequestOptions {
  readonly tier?: string;
  readonly keyless: (typeof KEYLESS)[number];
  readonly dateOrder?: DateOrder;
  readonly forwarded?: boolean;
  /** Which forwarded address is the caller's, counted from the right. */
  readonly forwardedHops?: number;
}

/** Works out who made each request, and which route it is on. */
export class RequestReader {
  readonly #policy: Policy;
  readonly #needs: PolicyNeeds;
  readonly #tier: Tier;
  readonly #keyless: RequestOptions['keyless'];
  readonly #times: TimeReader;
  readonly #addresses: AddressReader;
  readonly #takesForwarded: boolean;
  readonly #hops: number;
  /** Requests whose time has no seconds. */
  coarseTimes = 0;
  /** Requests that were counted by their address, though they were forwarded for another. */
  forwardedUnused = 0;
  /** Requests that need a key, in which `key_from` found none. */
  keysNotFound = 0;
  sawForwarded = false;
  sawRequest = false;
  sawQuery = false;

  constructor(
    policy: Policy,
    needs: PolicyNeeds,
    { tier, keyless, dateOrder, forwarded, forwardedHops }: RequestOptions,
  ) {
    this.#addresses = new AddressReader(policy.ipv6Prefix);
    this.#takesForwarded = forwarded ?? false;
    this.#hops = forwardedHops ?? 1;
    this.#policy = policy;
    this.#needs = needs;
    this.#tier = tierOf(policy, tier);
    this.#keyless = keyless;
    this.#times = new TimeReader(dateOrder);
  }

  /** `null` if no policy applies to the request. A string says what is wrong, and quotes nothing. */
  read(record: LogRecord): LoggedRequest | string | null {
    const asked = methodAndTarget(record);
    if (asked === null) return null;
    this.sawRequest = true;
    const time = this.#timeOf(record);
    if (typeof time === 'string') return time;
    const method = asked.method?.toUpperCase();
    if (method === undefined || !/^[A-Z-]{1,32}$/.test(method))
      return 'method: missing, or not one such as GET; see --method-field';
    if (method === 'OPTIONS' || method === 'CONNECT' || asked.target === '*') return null;
    const path = pathOf(asked.target ?? '');
    if (path === undefined)
      return 'path: missing, or not a URL or a path that starts with "/"; see --path-field';
    const route = listedRoute(this.#policy, { method, path, search: searchOf(asked.target ?? '') });
    if (isGatePath(path) || route.answer !== undefined) return null;

    const { tiers } = this.#policy;
    const named = textOf(record.tier) ?? '';
    const tier = tiers.get(named) ?? (named === '' || isNothing(named) ? this.#tier : undefined);
    if (tier === undefined) return `tier: no such tier; ${suggest(named, [...tiers.keys()])}`;
    const items =
      route.batch || route.choice?.candidates.some(({ batch }) => batch) ? Number(record.items ?? 1) : 1;
    if (!Number.isSafeInteger(items) || items < 0) return 'items: must be a whole number';

    if (this.#times.lackedSeconds) this.coarseTimes++;
    this.sawForwarded ||= record.forwarded !== undefined;
    const search =
      this.#needs.details || this.#needs.query
        ? searchOf(asked.target ?? '') || (textOf(record.query) ?? '')
        : '';
    this.sawQuery ||= search !== '';
    const key = textOf(record.key) ?? this.#keyInRequest(record, route, { method, path, search }) ?? '';
    const account = textOf(record.account);
    const name = account ?? key;
    if (Math.max(key.length, name.length) > MAX_NAME_CHARACTERS)
      return `a key or account can have at most ${MAX_NAME_CHARACTERS} characters`;
    // Bytes that are not text all read alike, so different callers would count as one.
    if (name.includes('\uFFFD')) return 'the key or account is not UTF-8 text; save the file as UTF-8';
    const damage = spreadsheetDamage(name);
    if (damage !== undefined) return `${account ? 'account' : 'key'}: ${damage}`;
    const address = name === '' || this.#needs.address ? this.#addressOf(record) : undefined;
    const group = this.#addresses.groupOf(address);
    const caller = name || group;
    if (caller === undefined)
      return 'there is no key, account or IP address to tell the caller by; see --key-field and --address-field';
    if (name === '' && !route.public && this.#policy.keyPlaces) this.keysNotFound++;
    const kind = name === '' ? this.#keylessKind(route.public) : account ? 'account' : 'key';
    const request: LoggedRequest = { time, route, kind, name: caller, key, tier, items };
    if (!this.#needs.details) return request;

    const details: Details = {
      method,
      path,
      search,
      address: group && bareAddress(address ?? ''),
      addressGroup: group,
      status: /^[1-5]\d\d$/.test(`${record.status}`) ? Number(record.status) : undefined,
      hasItems: record.items !== undefined,
    };
    return this.#routed({ ...request, details });
  }

  #keylessKind(isPublic: boolean): 'stand-in' | 'address' {
    return this.#keyless === 'account' || (this.#keyless === 'auto' && !isPublic) ? 'stand-in' : 'address';
  }

  /** An address that a `when` sends to a route that is not public may have to stand in for a key after all. */
  #routed(request: LoggedRequest): LoggedRequest {
    const routed = withChosenRoute(this.#policy.routes, request);
    const standsIn = routed.kind === 'address' && this.#keylessKind(routed.route.public) === 'stand-in';
    return standsIn ? withChosenRoute(this.#policy.routes, { ...request, kind: 'stand-in' }) : routed;
  }

  #timeOf({ time, date }: LogRecord): number | string {
    const split = typeof date === 'string' && typeof time === 'string' && /^\d\d?:/.test(time);
    const written = split ? `${date} ${time}` : (time ?? date);
    if (written === undefined) return 'time: missing; name its field with --time-field';
    const reading = this.#times.read(written);
    return typeof reading === 'number' ? reading : `time: ${reading.fault}`;
  }

  /** Of the headers that `key_from` and `jwt.token_from` may read, only these two are taken from a log. */
  #keyInRequest(
    record: LogRecord,
    route: Route,
    asked: Pick<Details, 'method' | 'path' | 'search'>,
  ): string | undefined {
    const { credentialPlaces, keyHeader } = this.#policy;
    if (credentialPlaces === undefined) return this.#keyInHeaders(record);
    const headers = new Map<string, string>();
    if (record.keyHeader !== undefined) headers.set(keyHeader, `${record.keyHeader}`);
    if (record.authorization !== undefined) headers.set('authorization', `${record.authorization}`);
    const content = { scope: new RequestScope({ ...asked, headers }) };
    return keyOutsideBody(this.#policy, { route, content, credential: credentialOf(headers, keyHeader) });
  }

  #keyInHeaders({ keyHeader, authorization }: LogRecord): string | undefined {
    const credentials = textOf(authorization);
    const bearer =
      credentials && /^bearer\s/i.test(credentials) ? credentials.slice('bearer'.length).trim() : undefined;
    return this.#policy.keyHeader === 'authorization'
      ? (bearer ?? credentials)
      : (textOf(keyHeader) ?? bearer);
  }

  /** The caller's, as the log writes it. */
  #addressOf({ address, socket, forwarded, ipv6 }: LogRecord): string | undefined {
    const written = textOf(address) ?? (socket === undefined ? undefined : withoutPort(`${socket}`));
    const hops =
      forwarded === undefined
        ? []
        : hopsOf(`${forwarded}`).map((hop) => trueAddress(hop, () => textOf(ipv6)));
    if (hops.length === 0) return written;
    // A caller can put anything on the left, so proxies are counted from the right.
    if (this.#takesForwarded || written === undefined) return hops.at(-this.#hops) ?? hops[0];
    const peer = this.#addresses.groupOf(written);
    if (!hops.some((hop) => this.#addresses.groupOf(hop) === peer)) this.forwardedUnused++;
    return written;
  }
}

/** `null` for a connection that never sent a request, which servers log too. */
function methodAndTarget(record: LogRecord): { method?: string; target?: string } | null {
  const method = textOf(record.method);
  const target = textOf(record.path);
  if (record.request === undefined || (method !== undefined && target !== undefined))
    return { method, target };
  const request = `${record.request}`;
  const line = REQUEST_LINE.exec(request);
  if (line !== null) return { method: method ?? line[1], target: target ?? line[2] };
  if (method === undefined && target === undefined && !request.startsWith('/')) return null;
  return { method, target: target ?? request };
}

function textOf(value: string | number | undefined): string | undefined {
  return typeof value === 'number' ? `${value}` : value;
}
