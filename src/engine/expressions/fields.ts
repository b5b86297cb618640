import { isRecord, sizeOf } from './work.ts';

/** Where a request's maps note that an expression has read something which origins read differently. */
export class Ambiguities {
  #first: string | undefined;

  note(message: string): void {
    this.#first ??= message;
  }

  get isNoted(): boolean {
    return this.#first !== undefined;
  }

  take(): string | undefined {
    const first = this.#first;
    this.#first = undefined;
    return first;
  }
}

/** Some parsers match text in any case, by Unicode's rules. ASCII needs only the cheaper of the two steps. */
export function foldCase(text: string): string {
  return (/[^ -~]/.test(text) ? text.toUpperCase() : text).toLowerCase();
}

/** The fields of a query, a form or a JSON object. Reading one that is repeated or respelled is noted. */
export class Fields extends Map<string, unknown> {
  readonly #ambiguities: Ambiguities;
  #repeated: Set<string> | undefined;
  #rival: Fields | undefined;
  /** By folded name, its one spelling, or `null` if it has several. */
  #spellings: Map<string, string | null> | undefined;

  constructor(ambiguities: Ambiguities) {
    super();
    this.#ambiguities = ambiguities;
  }

  add(name: string, value: unknown): void {
    if (this.has(name) && !isSame(super.get(name), value))
      this.#repeated = (this.#repeated ?? new Set()).add(name);
    this.set(name, value);
  }

  /** The same text can also be read as `other`, so any name in that has two values. */
  contestWith(other: Fields): void {
    this.#rival = other;
  }

  /** Whether these are the same fields to every origin. */
  isSameAs(other: Fields): boolean {
    if (this.size !== other.size || this.#repeated || other.#repeated) return false;
    return [...this].every(([name, value]) => isSame(value, Map.prototype.get.call(other, name)));
  }

  override get(name: string): unknown {
    if (typeof name !== 'string') return undefined;
    const spelling = this.#spellingOf(name);
    if (this.#repeated?.has(name) || this.#rival?.get(name) !== undefined)
      this.note(name, 'is given twice, with different values');
    else if (spelling !== undefined && spelling !== name) this.note(name, 'is given in another letter case');
    return super.get(name);
  }

  /** To compare an object whole is to read all its names. One that is repeated is enough to note. */
  readRepeated(): void {
    const [name] = this.#repeated ?? [];
    if (name !== undefined) this.get(name);
  }

  protected note(name: string, fault: string): void {
    this.#ambiguities.note(`"${name.slice(0, 64)}" ${fault}.`);
  }

  #spellingOf(name: string): string | null | undefined {
    if (this.#spellings === undefined) {
      this.#spellings = new Map();
      for (const held of this.keys()) {
        const folded = foldCase(held);
        this.#spellings.set(folded, this.#spellings.has(folded) ? null : held);
      }
    }
    return this.#spellings.get(foldCase(name));
  }
}

// CEL tells a map by its constructor.
Object.defineProperty(Fields.prototype, 'constructor', { value: Map });

/** Reads what a comparison of two values depends on, so that a second reading is noted. CEL's own would miss it. */
export function readCompared(a: unknown, b: unknown): void {
  if (Array.isArray(a) && Array.isArray(b)) {
    if (a.length === b.length) for (const [index, entry] of a.entries()) readCompared(entry, b[index]);
    return;
  }
  if (!isMap(a) || !isMap(b)) return;
  for (const side of [a, b]) if (side instanceof Fields) side.readRepeated();
  // The names that the policy wrote are the ones that another letter case could hide.
  const lead = [a, b].find(isRecord) ?? (sizeOf(a) <= sizeOf(b) ? a : b);
  for (const name of lead instanceof Map ? lead.keys() : Object.keys(lead))
    readCompared(entryOf(a, name), entryOf(b, name));
}

type CelMap = Map<string, unknown> | Record<string, unknown>;

function isMap(value: unknown): value is CelMap {
  return value instanceof Map || isRecord(value);
}

function entryOf(map: CelMap, name: string): unknown {
  return map instanceof Map ? map.get(name) : Object.hasOwn(map, name) ? map[name] : undefined;
}

/** It stops at the first difference, so its work is bounded by the smaller of the two. */
function isSame(a: unknown, b: unknown): boolean {
  if (Array.isArray(a) && Array.isArray(b))
    return a.length === b.length && a.every((item, index) => isSame(item, b[index]));
  return a instanceof Fields && b instanceof Fields ? a.isSameAs(b) : a === b;
}
