// A query or a form. Rails, PHP and Express read more into its names than the standard does.

import { type Ambiguities, Fields, foldCase } from './fields.ts';

/** A name with none of these is the same name to every parser. */
const MARKS = /[[\]. \0]/;

/** A name as those parsers take it: the field that it sets, and whether to a value, a list or an object. */
interface LooseName {
  readonly root: string;
  readonly shape: 'value' | 'list' | 'object';
}

/** Reading a field is noted if another name would set it too, as `op[]` does `op`. */
export class Form extends Fields {
  #hasMarks = false;
  /** How many names there are of each shape and root. */
  #counts: Map<string, number> | undefined;

  override add(name: string, value: unknown): void {
    this.#hasMarks ||= MARKS.test(name);
    super.add(name, value);
  }

  override get(name: string): unknown {
    const value = super.get(name);
    if (typeof name === 'string' && (this.#hasMarks || MARKS.test(name)) && this.#isContested(name))
      this.note(name, 'is given under another name, such as one with brackets');
    return value;
  }

  #isContested(name: string): boolean {
    const { root, shape } = looseName(name);
    const isHeld = this.has(name);
    const hasOther = (other: LooseName['shape']): boolean =>
      this.#count({ root, shape: other }) > (isHeld && other === shape ? 1 : 0);
    if (hasOther('value')) return true;
    // `op[]` alone may be taken for a value of `op`, but `page[size]` alone is no value of `page`.
    if (shape === 'value') return hasOther('list') || (isHeld && hasOther('object'));
    return name.endsWith('[]') && shape === 'list' && hasOther('list');
  }

  #count(wanted: LooseName): number {
    const keyOf = ({ root, shape }: LooseName): string => `${shape} ${root}`;
    if (this.#counts === undefined) {
      this.#counts = new Map();
      for (const name of this.keys()) {
        const key = keyOf(looseName(name));
        this.#counts.set(key, (this.#counts.get(key) ?? 0) + 1);
      }
    }
    return this.#counts.get(keyOf(wanted)) ?? 0;
  }
}

// CEL tells a map by its constructor.
Object.defineProperty(Form.prototype, 'constructor', { value: Map });

/** PHP ends a name at NUL, drops its leading spaces and turns its other marks to `_`. Express takes `[op]` for `op`. */
function looseName(written: string): LooseName {
  const name = (written.split('\0', 1)[0] as string).replace(/^ +/, '').replace(/^\[([^[\]]+)\]/, '$1');
  const opening = name.indexOf('[');
  const end = opening > 0 && name.includes(']', opening) ? opening : name.length;
  const brackets = name.slice(end);
  return {
    root: foldCase(name.slice(0, end).replace(/[[. ]/g, '_')),
    shape: brackets === '' ? 'value' : /[^[\]\d]/.test(brackets) ? 'object' : 'list',
  };
}

export function parseForm(text: string, ambiguities: Ambiguities): Form {
  const form = new Form(ambiguities);
  for (const [name, value] of new URLSearchParams(text)) form.add(name, value);
  return form;
}
