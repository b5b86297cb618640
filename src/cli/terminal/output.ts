import stringWidth from 'string-width';
import { printable } from '../../runtime/printable.ts';

export { printable };

export type Cell = string | number;

export function printableLines(text: string): string {
  return text.split('\n').map(printable).join('\n');
}

export function print(text: string): void {
  console.log(printableLines(text));
}

export function printJson(value: unknown): void {
  print(JSON.stringify(value, null, 2));
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;
}

/** Numbers are set to the right. Nothing is printed if there are no rows. */
export function printTable(head: readonly string[], rows: readonly (readonly Cell[])[]): void {
  if (rows.length === 0) return;
  const cells = [head, ...rows].map((row) => head.map((_, column) => measure(row[column] ?? '')));
  const widths = head.map((_, column) =>
    cells.reduce((most, row) => Math.max(most, row[column]?.width ?? 0), 0),
  );
  const rule = (left: string, middle: string, right: string): string =>
    left + widths.map((width) => '─'.repeat(width + 2)).join(middle) + right;
  const [first, ...others] = cells.map(
    (row) => `│ ${row.map((cell, column) => pad(cell, widths[column] ?? 0)).join(' │ ')} │`,
  );
  console.log([rule('┌', '┬', '┐'), first, rule('├', '┼', '┤'), ...others, rule('└', '┴', '┘')].join('\n'));
}

interface Measured {
  readonly text: string;
  /** In a terminal's columns. */
  readonly width: number;
  readonly isNumber: boolean;
}

function measure(cell: Cell): Measured {
  const isNumber = typeof cell === 'number';
  const text = isNumber ? cell.toLocaleString('en') : printable(cell);
  // The library is slow enough to matter for 100,000 rows.
  return { text, width: /^[ -~]*$/.test(text) ? text.length : stringWidth(text), isNumber };
}

function pad({ text, width, isNumber }: Measured, columnWidth: number): string {
  const spaces = ' '.repeat(columnWidth - width);
  return isNumber ? spaces + text : text + spaces;
}
