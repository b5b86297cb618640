export function figure(value: number): string {
  return value.toLocaleString(
    'en',
    value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 },
  );
}

/** Prints a Markdown table, ready for the docs. */
export function table(title: string, rows: readonly Record<string, string | number>[]): void {
  const columns = Object.keys(rows[0]);
  const cells = rows.map((row) =>
    Object.values(row).map((cell) => (typeof cell === 'number' ? figure(cell) : cell)),
  );
  const lines = [columns, columns.map(() => '---'), ...cells].map((line) => `| ${line.join(' | ')} |`);
  console.log(`\n${title}\n\n${lines.join('\n')}`);
}

/** One row of the summary. A miss makes the benchmark exit with 1. */
export function target(
  name: string,
  value: number,
  bound: 'at least' | 'at most',
  required: number,
): Record<string, string | number> {
  const met = bound === 'at least' ? value >= required : value <= required;
  if (!met) process.exitCode = 1;
  return { Figure: name, Measured: value, Required: `${bound} ${figure(required)}`, Met: met ? 'yes' : 'NO' };
}
