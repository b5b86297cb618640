import { createScanner } from 'jsonc-parser';
import type { Selection } from './selection.ts';

/** The most that is kept of one document, in characters. */
export const MAX_KEPT = 1 << 20;
const MAX_DEPTH = 1024;
const MAX_NUMBER_LENGTH = 1024;

/** The scanner's kinds of token. It declares them as a `const enum`, which cannot be imported. */
const TOKEN = {
  openMap: 1,
  closeMap: 2,
  openList: 3,
  closeList: 4,
  comma: 5,
  colon: 6,
  null: 7,
  true: 8,
  false: 9,
  string: 10,
  number: 11,
  lineBreak: 14,
  space: 15,
  end: 17,
} as const;
const UNENDED_STRING = 2;

interface Container {
  readonly isMap: boolean;
  readonly wanted: Selection | undefined;
  isEmpty: boolean;
  hasKept: boolean;
}

/**
 * Reads JSON maps and lists, one after another, from text that comes in pieces. It gives each as JSON again, with only
 * what is selected, or `undefined` if it is malformed or too much is selected. After a fault it goes on at the next line.
 */
export class JsonPruner {
  readonly #selection: Selection;
  readonly #onDocument: (json: string | undefined) => void;
  #open: Container[] = [];
  #expected: 'value' | 'name' | 'colon' | 'comma' = 'value';
  /** The field whose value comes next, as it was written, and what is wanted of that value. */
  #name = '';
  #wanted: Selection | undefined;
  #kept = '';
  /** They are joined after each piece, since a slice would keep all of its piece in memory. */
  #newlyKept: string[] = [];
  #keptLength = 0;
  /** The start of a token that the last piece cut, to be scanned again. Of a string, only what reopens it. */
  #carried = '';
  #isInString = false;
  #skipsLine = false;

  constructor(selection: Selection, onDocument: (json: string | undefined) => void) {
    this.#selection = selection;
    this.#onDocument = onDocument;
  }

  write(piece: string): void {
    const text = this.#carried + piece;
    const scanner = createScanner(text);
    this.#carried = '';
    for (;;) {
      if (this.#skipsLine) {
        const lineEnd = text.indexOf('\n', scanner.getTokenOffset());
        if (lineEnd === -1) return;
        this.#skipsLine = false;
        scanner.setPosition(lineEnd);
      }
      const kind: number = scanner.scan();
      if (kind === TOKEN.end) break;
      if (kind === TOKEN.space || kind === TOKEN.lineBreak) continue;
      const token = text.slice(scanner.getTokenOffset(), scanner.getPosition());
      const isLast = scanner.getPosition() >= text.length;
      const error: number = scanner.getTokenError();
      if (kind === TOKEN.string) {
        const isEnded = error !== UNENDED_STRING;
        if (!((isEnded || isLast) && this.#takeString(token, isEnded))) this.#fail();
      } else if (token.length > MAX_NUMBER_LENGTH) this.#fail();
      else if (isLast && kind > TOKEN.colon) this.#carried = token;
      else if (error !== 0 || !this.#take(kind, token)) this.#fail();
    }
    this.#kept += this.#newlyKept.splice(0).join('');
  }

  end(): void {
    if (this.#open.length > 0 || this.#carried !== '') this.#fail();
  }

  /** Like `#takeString`, it gives false if JSON does not allow the token here. */
  #take(kind: number, token: string): boolean {
    const parent = this.#open.at(-1);
    switch (kind) {
      case TOKEN.openMap:
      case TOKEN.openList: {
        if (this.#open.length === MAX_DEPTH || !this.#beginValue(token)) return false;
        const isMap = kind === TOKEN.openMap;
        this.#open.push({ isMap, wanted: this.#wanted, isEmpty: true, hasKept: false });
        this.#expected = isMap ? 'name' : 'value';
        return true;
      }
      case TOKEN.closeMap:
      case TOKEN.closeList:
        if (parent?.isMap !== (kind === TOKEN.closeMap)) return false;
        if (this.#expected !== 'comma' && !parent.isEmpty) return false;
        this.#close(parent, token);
        return true;
      case TOKEN.comma:
        return this.#advance('comma', parent?.isMap ? 'name' : 'value');
      case TOKEN.colon:
        return this.#advance('colon', 'value');
      default:
        return parent !== undefined && kind <= TOKEN.number && this.#beginValue(token);
    }
  }

  #takeString(token: string, isEnded: boolean): boolean {
    const parent = this.#open.at(-1);
    if (parent === undefined) return false;
    const isName = this.#expected === 'name';
    if (!this.#isInString) {
      if (isName) this.#name = '';
      else if (!this.#beginValue('"')) return false;
      parent.isEmpty = false;
    }
    const cutEscape = !isEnded && endsInEscape(token) ? '\\' : '';
    const characters = token.slice(1, isEnded || cutEscape ? -1 : undefined);
    this.#isInString = !isEnded;
    if (!isEnded) this.#carried = `"${cutEscape}`;
    if (isName) {
      if (parent.wanted !== undefined && this.#name.length <= MAX_KEPT) this.#name += characters;
      if (isEnded) this.#expected = 'colon';
    } else if (this.#wanted !== undefined) {
      if (this.#wanted.wantsText) this.#keep(characters);
      if (isEnded) this.#keep('"');
    }
    return true;
  }

  #beginValue(token: string): boolean {
    if (!this.#advance('value', 'comma')) return false;
    const parent = this.#open.at(-1);
    if (parent === undefined) {
      this.#wanted = this.#selection;
      this.#keep(token);
      return true;
    }
    parent.isEmpty = false;
    this.#wanted = parent.isMap ? parent.wanted?.field(unescaped(this.#name)) : parent.wanted?.entry();
    if (this.#wanted === undefined) return true;
    this.#keep(`${parent.hasKept ? ',' : ''}${parent.isMap ? `"${this.#name}":` : ''}${token}`);
    parent.hasKept = true;
    return true;
  }

  #close({ wanted }: Container, token: string): void {
    if (wanted !== undefined) this.#keep(token);
    this.#open.pop();
    this.#expected = 'comma';
    if (this.#open.length === 0)
      this.#give(this.#keptLength > MAX_KEPT ? undefined : this.#kept + this.#newlyKept.join(''));
  }

  #advance(from: 'value' | 'colon' | 'comma', to: 'value' | 'name' | 'comma'): boolean {
    if (this.#expected !== from) return false;
    this.#expected = to;
    return true;
  }

  #keep(text: string): void {
    this.#keptLength += text.length;
    if (this.#keptLength <= MAX_KEPT) this.#newlyKept.push(text);
  }

  #fail(): void {
    this.#skipsLine = true;
    this.#isInString = false;
    this.#carried = '';
    this.#open = [];
    this.#give(undefined);
  }

  #give(json: string | undefined): void {
    this.#expected = 'value';
    this.#kept = '';
    this.#newlyKept = [];
    this.#keptLength = 0;
    this.#onDocument(json);
  }
}

function endsInEscape(text: string): boolean {
  let backslashes = 0;
  while (text[text.length - 1 - backslashes] === '\\') backslashes++;
  return backslashes % 2 === 1;
}

function unescaped(name: string): string {
  if (!name.includes('\\')) return name;
  const scanner = createScanner(`"${name}"`);
  scanner.scan();
  return scanner.getTokenValue();
}
