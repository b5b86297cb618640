import { median } from './measure.ts';

export type Row = Record<string, string | number>;

export function figure(value: number): string {
  if (Number.isNaN(value)) return 'n/a';
  return value.toLocaleString(
    'en',
    value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 },
  );
}

/** The median and the range, as in "1.6× (1.4 to 1.7)". */
export function spread(values: readonly number[], unit = ''): string {
  const [typical, least, most] = [median(values), Math.min(...values), Math.max(...values)].map(figure);
  if (typical === 'n/a') return typical;
  return least === most ? typical + unit : `${typical}${unit} (${least} to ${most})`;
}

/** Prints a Markdown table, ready for the docs. */
export function table(title: string, rows: readonly Row[]): void {
  const columns = Object.keys(rows[0]);
  const cells = rows.map((row) =>
    Object.values(row).map((cell) => (typeof cell === 'number' ? figure(cell) : cell)),
  );
  const lines = [columns, columns.map(() => '---'), ...cells].map((line) =>
    `| ${line.join(' | ')} |`.replaceAll('|  ', '| '),
  );
  console.log(`\n${title}\n\n${lines.join('\n')}`);
}

/** A count over its bound makes the benchmark exit with 1. The bound must hold on a machine of any speed. */
export function checkCount(name: string, count: number, most: number): void {
  if (count <= most) return;
  process.exitCode = 1;
  console.error(`WRONG. ${name}: ${figure(count)}, where the most allowed is ${figure(most)}.`);
}
