import { MAX_KEPT } from './json-pruner.ts';

/** What a value is taken to cost besides its text, in characters. */
const OVERHEAD = 32;

type JsonMap = Map<string, unknown>;

/** `response.events`: each event's fields laid over those before it, at any depth. */
export class MergedEvents {
  readonly fields: JsonMap = new Map();
  #size = 0;

  /** Gives false if some of the event had no room. One that is not a map has no fields. */
  add(event: unknown): boolean {
    return !(event instanceof Map) || this.#lay(event, this.fields);
  }

  #lay(upper: JsonMap, lower: JsonMap): boolean {
    let isWhole = true;
    for (const [name, value] of upper) {
      // APIs send `null` for a figure that this event does not report.
      if (value === null && lower.has(name)) continue;
      const isMap = value instanceof Map;
      if (!(isMap && lower.get(name) instanceof Map) && !this.#put(lower, name, isMap ? new Map() : value))
        isWhole = false;
      else if (isMap && !this.#lay(value, lower.get(name) as JsonMap)) isWhole = false;
    }
    return isWhole;
  }

  #put(map: JsonMap, name: string, value: unknown): boolean {
    const size = this.#size + sizeOf(value) + (map.has(name) ? -sizeOf(map.get(name)) : name.length);
    if (size > MAX_KEPT) return false;
    this.#size = size;
    map.set(name, value);
    return true;
  }
}

function sizeOf(value: unknown): number {
  if (typeof value === 'string') return OVERHEAD + value.length;
  const parts: unknown[] = value instanceof Map ? [...value].flat() : Array.isArray(value) ? value : [];
  return parts.reduce((size: number, part) => size + sizeOf(part), OVERHEAD);
}
