import { visit } from 'jsonc-parser';
import { type Ambiguities, Fields } from './fields.ts';

export const MAX_DEPTH = 64;
/** A megabyte of `{}`, which compresses to a kilobyte, would take half of a Worker's memory. */
export const MAX_VALUES = 100_000;
export const UNREADABLE_JSON = `The body is malformed JSON, or has over ${MAX_DEPTH} levels or 100,000 values.`;
/** A longer one may be past the largest double. */
const INTEGER = /^-?\d{1,308}$/;

export function startsLikeJson(text: string): boolean {
  return /^\s*[{[]/.test(text);
}

/**
 * JSON as expressions see it, or `undefined` if it is malformed or past its bounds. A number with no fraction
 * or exponent keeps every digit. `JSON.parse` would round those, and hide a repeated name.
 */
export function parseJson(text: string, ambiguities: Ambiguities): unknown {
  const root: unknown[] = [];
  const open: (Fields | unknown[])[] = [root];
  const names: string[] = [];
  let values = 0;
  const add = (value: unknown): void => {
    if (++values > MAX_VALUES) throw new RangeError('too many values');
    const parent = open.at(-1) as Fields | unknown[];
    if (Array.isArray(parent)) parent.push(value);
    else parent.add(names.pop() as string, value);
  };
  const begin = (container: Fields | unknown[]): void => {
    if (open.length > MAX_DEPTH) throw new RangeError('nested too deeply');
    open.push(container);
  };
  const end = (): void => add(open.pop());
  try {
    visit(
      text,
      {
        onObjectBegin: () => begin(new Fields(ambiguities)),
        onArrayBegin: () => begin([]),
        onObjectEnd: end,
        onArrayEnd: end,
        onObjectProperty: (name) => void names.push(name),
        onLiteralValue: (value, offset, length) =>
          add(typeof value === 'number' ? toNumber(text.slice(offset, offset + length)) : value),
        onError: () => {
          throw new SyntaxError('malformed');
        },
      },
      { disallowComments: true },
    );
    return root[0];
  } catch {
    return undefined;
  }
}

function toNumber(written: string): bigint | number {
  return INTEGER.test(written) ? BigInt(written) : Number(written);
}

/** Whether it is a whole number that does not fit CEL's 64 bits. */
export function isWide(value: unknown): value is bigint {
  return typeof value === 'bigint' && BigInt.asIntN(64, value) !== value;
}

/** CEL's unsigned integers are objects round a bigint. A map may have an entry called `valueOf`. */
export function primitiveOf(value: unknown): unknown {
  return typeof value?.valueOf === 'function' ? value.valueOf() : value;
}

/** An expression's value as JSON, with every digit of its integers. */
export function toJson(value: unknown): string {
  if (typeof value === 'bigint') return `${value}`;
  if (Array.isArray(value)) return `[${value.map(toJson).join()}]`;
  if (typeof value !== 'object' || value === null || value instanceof Date)
    return JSON.stringify(value) ?? 'null';
  if (typeof primitiveOf(value) === 'bigint') return `${value}`;
  const entries = value instanceof Map ? [...value] : Object.entries(value);
  return `{${entries.map(([name, field]) => `${JSON.stringify(`${name}`)}:${toJson(field)}`).join()}}`;
}
