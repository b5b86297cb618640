// Guesses which operations trade. A wrong exit would pass bans and outages, so every doubt means no exit.
// A missed order would pass the kill switch, so less is asked of an order, and what is left in doubt is reported.
import type { Description, Operation } from './description.ts';

export type Guess = 'order' | 'cancel' | 'cancel-all' | 'heartbeat';
/** Why an operation without a lane deserves a look: it `reduces` a position or an order, or is `near` orders. */
export type Doubt = 'reduces' | 'near';

const anyOf = (words: string): RegExp => new RegExp(`^(?:${words.trim().split(/\s+/).join('|')})s?$`);

/** A shop has orders too. It has few of these, each of which counts once. */
const MARKET_SIGNS = [
  'trade trading',
  'orderbook depth clob',
  'ticker',
  'candle candlestick kline ohlc ohlcv',
  'position',
  'fill',
  'instrument',
  'symbol',
  'side',
  'market',
  'leverage margin futures perp perpetual',
  'portfolio broker brokerage',
].map(anyOf);
const SIGNS_NEEDED = 3;

const ORDER = anyOf('order');
const CANCEL = anyOf('cancel cancellation');
const PLACE = anyOf('new create place add submit buy sell replace amend edit modify update alter');
/** Verbs that place or change an order, where an order is what they act on. */
const SEND = anyOf('send post make enter insert change move patch increase execute');
/** What ends an order or looks at one. The kill switch must not stop that on a loose guess. */
const NOT_PLACING = anyOf(`
  cancel cancellation cancelled canceled delete remove revoke kill abort close closed filled past recent my
  get list query fetch retrieve search check find show view read`);
const REDUCE = anyOf('decrease reduce');
const CLOSE = anyOf('close closing liquidate flatten exit');
const POSITION = anyOf('position');
const DEALING = anyOf('order trade trading position buy sell quote rfq');
/** What belongs to orders, or is about them, and is not one. */
const ACCESSORY = anyOf('book note comment tag setting config preference status detail info count fee mode');
const REPLACE = anyOf('new place replace amend');
const ALL = anyOf('all mass');
/** Words that leave an order an order. */
const QUALIFIER = anyOf(`
  batch batched bulk multi multiple list by id client oid cl link label symbol market instrument currency and
  limit stop trigger conditional algo oco oto otoco twap spot margin futures option open active pending session
  sync underlying portfolio account
  api rest v \\d+ private trade trading exchange`);
const OTHER_BUSINESS = anyOf(`
  subscription subscribe invoice billing payment payout refund withdraw withdrawal deposit transfer loan lending
  staking earn gift card webhook key token standing purchase work shop store cart shipment shipping delivery report
  export test preview validate history template group alert`);
const READING = anyOf('get list query fetch retrieve search check estimate calculate');
const LISTING = /^(open|active|pending|all|trades)$/;
const HEARTBEAT = /^((send|post) )?heart ?beats?$/;
const DEAD_MAN = /^dead (man|cancel)|^deadman|^countdown cancel|^cancel all (orders )?after$/;

/** Whether the paths, the tags, the title and the orders' parameters speak of a market. */
export function isTradingApi({ title, operations }: Description): boolean {
  const words = new Set(wordsOf(title));
  for (const { path, tags, parameters } of operations) {
    const ofPath = wordsOf(path);
    const names = ofPath.some(isA(ORDER)) ? parameters.flatMap(({ name }) => wordsOf(name)) : [];
    for (const word of [...ofPath, ...tags.flatMap(wordsOf), ...names]) words.add(word);
  }
  return MARKET_SIGNS.filter((sign) => [...words].some(isA(sign))).length >= SIGNS_NEEDED;
}

/** An operation in words. */
interface Wording {
  readonly method: string;
  /** The path's literal segments, and the last of them. */
  readonly segments: readonly string[][];
  readonly last: readonly string[];
  /** What the path acts on: all from its last mention of orders. */
  readonly subject: readonly string[];
  readonly said: readonly string[];
  readonly tagged: readonly string[];
}

function wordingOf({ method, path, summary, tags }: Operation): Wording {
  const literal = path.replace(/\{[^{}]*\}|\.json$/g, '');
  const segments = literal
    .split('/')
    .map(wordsOf)
    .filter(({ length }) => length > 0);
  const from = segments.findLastIndex((words) => words.some(isA(ORDER)));
  const subject = segments.slice(Math.max(from, 0)).flat();
  return {
    method,
    segments,
    last: segments.at(-1) ?? [],
    subject,
    said: wordsOf(summary),
    tagged: tags.flatMap(wordsOf),
  };
}

/** For an operation of a trading API. */
export function guessOf(operation: Operation): Guess | undefined {
  const wording = wordingOf(operation);
  const { method, segments, subject, said } = wording;
  if (!acts(wording) || [...segments.flat(), ...said].some(isA(OTHER_BUSINESS))) return undefined;
  if (method !== 'GET' && method !== 'DELETE' && isHeartbeat(segments)) return 'heartbeat';
  if (reduces(wording)) return undefined;
  const cancels = method === 'DELETE' || [...subject, ...said.slice(0, 1)].some(isA(CANCEL));
  // A cancel that also places, as cancel-replace does, must stop at the kill switch.
  const alsoPlaces = subject.some(isA(PLACE)) || said.some(isA(REPLACE));
  if (cancels && !alsoPlaces) return cancelOf(wording);
  return method !== 'DELETE' && isOrder(wording) ? 'order' : undefined;
}

/** It matters only for an operation that gets no lane. */
export function doubtOf(operation: Operation): Doubt | undefined {
  const wording = wordingOf(operation);
  if (!acts(wording)) return undefined;
  if (reduces(wording)) return 'reduces';
  const { segments, said, tagged } = wording;
  return [...segments.flat(), ...said, ...tagged].some(isA(DEALING)) ? 'near' : undefined;
}

/** Whether it may change something. Some exchanges take everything by GET, and then its name begins with the verb. */
function acts({ method, last, said }: Wording): boolean {
  if (['HEAD', 'OPTIONS', 'QUERY', '*'].includes(method) || READING.test(said[0] ?? '')) return false;
  const isVerb = (word = ''): boolean => [CANCEL, PLACE, SEND, REDUCE, CLOSE].some((kind) => kind.test(word));
  // A plural is a noun: /orders/updates lists them.
  return method !== 'GET' || [last[0], said[0]].some((word) => isVerb(word) && !word?.endsWith('s'));
}

function reduces({ method, subject, last, said }: Wording): boolean {
  const [verbs, nouns] = [
    [...last, ...said.slice(0, 1)],
    [...subject, ...said],
  ];
  if (nouns.some(isA(ORDER)) && verbs.some(isA(REDUCE)) && !subject.some(isA(PLACE))) return true;
  return (
    (verbs.some(isA(CLOSE)) && nouns.some(isA(POSITION))) || (method === 'DELETE' && last.some(isA(POSITION)))
  );
}

function isHeartbeat(segments: readonly string[][]): boolean {
  const last = segments.at(-1)?.join(' ') ?? '';
  return DEAD_MAN.test(last) || (HEARTBEAT.test(last) && (segments.at(-2) ?? []).every(isOrderWord));
}

function cancelOf({ subject, last, said, tagged }: Wording): Guess | undefined {
  const takesAll = subject.some(isA(ALL)) || said.slice(0, 2).some(isA(ALL));
  const isOfOrders =
    said.some(isA(ORDER)) || ((takesAll || tagged.some(isA(ORDER))) && said.every(isOrderWord));
  const isNamed =
    subject.every(isOrderWord) && (subject.some(isA(ORDER)) || (subject.some(isA(CANCEL)) && isOfOrders));
  // A path with a word of the exchange's own, such as /st-orders, needs a summary that leaves no doubt.
  const isSaid = CANCEL.test(said[0] ?? '') && said.some(isA(ORDER)) && ORDER.test(last.at(-1) ?? '');
  if (!isNamed && !isSaid) return undefined;
  return takesAll ? 'cancel-all' : 'cancel';
}

function isOrder({ method, subject, last, said, tagged }: Wording): boolean {
  const places = (words: readonly string[]): boolean =>
    words.some((word) => PLACE.test(word) || SEND.test(word));
  if (last.some(isA(ACCESSORY))) return false;
  // "Change an order", but not "Change an order's note".
  const object = said.slice(said.findIndex((word) => places([word])));
  const mayPlace = ![...subject, ...said].some(isA(NOT_PLACING));
  if (mayPlace && places(object) && object.some(isA(ORDER)) && !object.some(isA(ACCESSORY))) return true;
  if (subject.some(isA(ORDER))) {
    if (subject.some(isA(PLACE))) return true;
    const isCollection = subject.every(isOrderWord) || (mayPlace && ORDER.test(last.at(-1) ?? ''));
    return method !== 'GET' && isCollection && !subject.some(isA(LISTING));
  }
  if (!last.every((word) => isOrderWord(word) || SEND.test(word))) return false;
  if (subject.every(isOrderWord) && /^(buy|sell)$/.test(last.at(-1) ?? '')) return true;
  return places(last) && [...said, ...tagged].some(isA(ORDER));
}

function isOrderWord(word: string): boolean {
  return [ORDER, CANCEL, PLACE, ALL, QUALIFIER].some((kind) => kind.test(word));
}

function wordsOf(text: string): string[] {
  return (
    text
      .replace(/([a-z])([A-Z])/g, '$1 $2')
      .toLowerCase()
      .match(/\p{L}+|\d+/gu) ?? []
  );
}

function isA(kind: RegExp): (word: string) => boolean {
  return (word) => kind.test(word);
}
