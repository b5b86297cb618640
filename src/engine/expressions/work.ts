// What CEL's operations cost, in steps. A step is about the work of going through one character.

import type { ASTNode } from '@marcbachmann/cel-js';

/** The steps for one entry of a list or map, and for one part of a loop's body. */
export const ENTRY_STEPS = 8;
/** A part of a loop's body that fails makes an error, which is thrown and caught. */
export const FAILURE_STEPS = 200;
/** Comparing lists or maps takes this many times as long as going through them. */
const DEEP_COMPARISON = 8;
/** The runtime sets up a calendar for each time that it reads in a named zone. */
const ZONE_STEPS = 4000;
/** A search for text up to this long is linear, whatever the text. */
const SHORT_NEEDLE = 16;
const MIN_REMEMBERED_SIZE = 256;

/** How an operation goes through its operands. */
export type Operation = keyof typeof COSTS;

const COSTS = {
  /** It takes the same time whatever they are. */
  constant: () => 0,
  /** It goes through all their text. */
  scan: (operands) => operands.reduce<number>((sum, operand) => sum + lengthOf(operand), 0),
  /** It stops at the end of the shorter. */
  compare: ([a, b]) => comparisonSteps(a, b),
  concatenate: ([a, b]) => lengthOf(a) + lengthOf(b) + entrySteps(a) + entrySteps(b),
  index: ([, key]) => sizeOf(key),
  member: ([value, holder]) =>
    Array.isArray(holder)
      ? (typeof value === 'object' ? DEEP_COMPARISON : 1) *
        Math.min(sizeOf(holder), holder.length * (ENTRY_STEPS + sizeOf(value)))
      : sizeOf(value),
  search: ([text, needle], most) => searchSteps(text, needle, most),
  split: ([text, separator], most) =>
    searchSteps(text, separator, most) + ENTRY_STEPS * occurrences(text, separator, most / ENTRY_STEPS),
  join: ([list, separator]) => sizeOf(list) + (Array.isArray(list) ? list.length * lengthOf(separator) : 0),
  zone: ([, zone]) => ZONE_STEPS + lengthOf(zone),
} satisfies Record<string, (operands: readonly unknown[], most: number) => number>;

const NAMES: Partial<Record<Operation, string>> = {
  constant: '- * / % -_ dyn type min max of none hasValue value substring at',
  compare: '== != < <= > >= startsWith endsWith',
  concatenate: '+',
  index: '[] [?]',
  member: 'in',
  search: 'contains indexOf lastIndexOf',
  split: 'split',
  join: 'join',
};
const OPERATIONS = new Map(
  Object.entries(NAMES).flatMap(([operation, names]) =>
    names.split(' ').map((name) => [name, operation as Operation]),
  ),
);
/** These only choose which of their parts are worked out. */
const MACROS = new Set('all exists exists_one map filter bind has or orValue'.split(' '));

/** Nothing if the part is no operator or function. A function that is not listed is taken to scan. */
export function operationOf(node: ASTNode): Operation | undefined {
  if (node.op !== 'call' && node.op !== 'rcall')
    return node.op === 'value' ? undefined : OPERATIONS.get(node.op);
  const [name] = node.args;
  if (MACROS.has(name)) return undefined;
  if (node.op === 'rcall' && name.startsWith('get') && node.args[2].length > 0) return 'zone';
  return OPERATIONS.get(name) ?? 'scan';
}

/** At most what an operation will take. The count may stop once it is past `most`. */
export function stepsOf(operation: Operation, operands: readonly unknown[], most: number): number {
  return COSTS[operation](operands, most);
}

const sizes = new WeakMap<object, number>();

/** The steps that it takes to go through all of a value. A part that it holds twice counts twice. */
export function sizeOf(value: unknown): number {
  if (typeof value !== 'object' || value === null || value instanceof Uint8Array) return lengthOf(value);
  let size = sizes.get(value);
  if (size !== undefined) return size;
  size = 0;
  if (Array.isArray(value)) for (const entry of value) size += ENTRY_STEPS + sizeOf(entry);
  else
    for (const [name, entry] of value instanceof Map ? value : Object.entries(value))
      size += ENTRY_STEPS + lengthOf(name) + sizeOf(entry);
  if (size >= MIN_REMEMBERED_SIZE) sizes.set(value, size);
  return size;
}

/** The steps that it takes to visit a list's or map's own entries. */
export function entrySteps(value: unknown): number {
  if (Array.isArray(value)) return ENTRY_STEPS * value.length;
  if (value instanceof Map) return ENTRY_STEPS * value.size;
  return isRecord(value) ? ENTRY_STEPS * Object.keys(value).length : 0;
}

/** A map that an expression has made is a plain object. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype;
}

function lengthOf(value: unknown): number {
  return typeof value === 'string' || value instanceof Uint8Array ? value.length : 0;
}

function comparisonSteps(a: unknown, b: unknown): number {
  return typeof a === 'object' && typeof b === 'object'
    ? DEEP_COMPARISON * Math.min(sizeOf(a), sizeOf(b))
    : Math.min(lengthOf(a), lengthOf(b));
}

/** The runtime compares a long needle from one end or the other, so it may go through it wherever an end is found. */
function searchSteps(text: unknown, needle: unknown, most: number): number {
  if (typeof needle !== 'string' || needle.length <= SHORT_NEEDLE) return lengthOf(text);
  const ends = [needle.slice(0, SHORT_NEEDLE), needle.slice(-SHORT_NEEDLE)];
  const places = ends.reduce((sum, end) => sum + occurrences(text, end, most / needle.length), 0);
  return lengthOf(text) + needle.length * Math.min(places, Math.max(0, lengthOf(text) - needle.length + 1));
}

/** At how many places the needle may begin. A long one is told by its start, and the count stops just past `most`. */
function occurrences(text: unknown, needle: unknown, most: number): number {
  if (typeof text !== 'string' || typeof needle !== 'string') return 0;
  if (needle === '') return text.length;
  const start = needle.slice(0, SHORT_NEEDLE);
  let count = 0;
  for (let at = text.indexOf(start); at !== -1 && count <= most; at = text.indexOf(start, at + 1)) count++;
  return count;
}
