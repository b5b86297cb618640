import { counted, print, printTable } from '../terminal/output.ts';
import type { Gap } from './pricing.ts';
import type { ReplayReport } from './replay.ts';

const EFFECTS: Readonly<Record<Gap['effect'], string>> = {
  'request-left-out': 'the request is left out',
  'limit-left-out': 'the limit is left out',
  'estimate-stands': 'the estimate stands',
};

export function printReport(report: ReplayReport): void {
  const { requests, refused, shadow_refused, from, to } = report;
  const share = (count: number): string =>
    `${count.toLocaleString('en')} (${((100 * count) / (requests || 1)).toFixed(1)}%)`;
  print(`${counted(requests, 'request')}${from === null ? '' : `, from ${from} to ${to}`}`);
  print(`Refused: ${share(refused)}`);
  if (report.unjudged > 0) print(`Not judged: ${share(report.unjudged)}`);
  if (shadow_refused > 0) print(`Admitted, but over a shadow limit: ${share(shadow_refused)}`);

  printTable(
    ['Limit', 'Route', 'Refused'],
    report.limits.map((count) => [count.limit, count.route, count.refused]),
  );
  printTable(
    ['Caller', 'Refused', 'Shadow', 'Mostly by', 'First'],
    report.callers.map((count) => [
      count.caller,
      count.refused,
      count.shadow_refused,
      Object.keys(count.limits)[0] ?? '',
      count.first,
    ]),
  );

  if (report.gaps.length > 0)
    print('The log does not say enough to judge these, so the gateway may refuse otherwise:');
  printTable(
    ['Route', 'Limit', 'Needs', 'So', 'Requests'],
    report.gaps.map((gap) => [
      gap.route,
      gap.limit ?? '(all)',
      gap.needs.join(', '),
      EFFECTS[gap.effect],
      gap.requests,
    ]),
  );

  if (report.queries_missing)
    print('The policy reads the query, and no line has one. If the log has it apart, pass --query-field.');
  if (report.keys_not_found > 0)
    print(
      `key_from found no key in ${counted(report.keys_not_found, 'request')}. If the log has it in a field, pass --key-field.`,
    );
  if (!report.callers_exact)
    print("Too many callers were refused to keep them all, so a caller's counts may be low.");
  if (report.stand_ins > 0)
    print(`The address stood in for a key in ${counted(report.stand_ins, 'request')}; see --keyless.`);
  if (report.forwarded_unused > 0)
    print(
      `A proxy's address may hide the caller's in ${counted(report.forwarded_unused, 'request')}; pass --forwarded to count by the forwarded one.`,
    );
  if (report.ignored > 0) print(`Left out ${counted(report.ignored, 'line')} that no policy applies to.`);
  if (report.bad_lines > 0)
    print(`Skipped ${counted(report.bad_lines, 'bad line')}. The first is ${report.first_bad_line}`);
}
