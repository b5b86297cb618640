import type { Policy } from '../../engine/policy/policy.ts';
import { CliError } from '../terminal/errors.ts';
import { type FieldOptions, LogFields } from './fields.ts';
import { type Format, readLog } from './formats.ts';
import { Judge } from './judge.ts';
import { needsOf } from './policy-needs.ts';
import { ReorderBuffer } from './reorder.ts';
import { type RequestOptions, RequestReader } from './requests.ts';
import { Tally, type Totals } from './tally.ts';

export interface ReplayOptions extends RequestOptions, FieldOptions {
  readonly format?: Format;
  /** In seconds. */
  readonly tolerance: number;
  readonly skipBadLines?: boolean;
  readonly top: number;
}

export interface ReplayReport extends Totals {
  /** Lines that no policy applies to. */
  readonly ignored: number;
  /** Requests whose time has no seconds. */
  readonly coarse_times: number;
  /** Requests that were counted by their address, though they were forwarded for another. */
  readonly forwarded_unused: number;
  /** The policy reads the query and no line has one, so the log may leave them out. */
  readonly queries_missing: boolean;
  /** Requests that need a key, in which `key_from` found none. */
  readonly keys_not_found: number;
  readonly bad_lines: number;
  readonly first_bad_line: string | null;
}

/** Runs a log through a policy. Throws `CliError` at the first bad line, unless those are skipped. */
export async function replay(
  log: { readonly label: string; readonly text: AsyncIterable<string> },
  policy: Policy,
  options: ReplayOptions,
): Promise<ReplayReport> {
  const needs = needsOf(policy);
  const unused = (['query', 'status'] as const).filter((field) => !needs[field]);
  const fields = new LogFields(options, policy.keyHeader, unused);
  const requests = new RequestReader(policy, needs, options);
  const judge = new Judge(policy);
  const tally = new Tally();
  const buffer = new ReorderBuffer(options.tolerance * 1000, (request) =>
    tally.add(request, judge.decide(request)),
  );
  const skipped = { ignored: 0, bad_lines: 0, first_bad_line: null as string | null };

  const { format, skipBadLines } = options;
  await readLog({ ...log, format, fields, skipBadLines }, (reading, line) => {
    const request = typeof reading === 'string' ? reading : requests.read(reading);
    if (request === null) {
      skipped.ignored++;
      return;
    }
    const fault = typeof request === 'string' ? request : buffer.add(request);
    if (fault === undefined) return;
    skipped.bad_lines++;
    skipped.first_bad_line ??= `${log.label}:${line}: ${fault}`;
    if (!skipBadLines)
      throw new CliError(`${skipped.first_bad_line}\nPass --skip-bad-lines to go on without such lines.`);
  });
  buffer.flush();

  const totals = tally.totals(options.top);
  if (totals.requests === 0 && skipped.first_bad_line !== null)
    throw new CliError(`${skipped.first_bad_line}\nNo line could be replayed.`);
  if (fields.missed !== undefined)
    throw new CliError(`${log.label}: no line has the field that --${fields.missed}-field names`);
  if (skipped.ignored > 0 && !requests.sawRequest)
    throw new CliError(
      `${log.label}: no line has a request such as GET /orders; see --method-field and --path-field`,
    );
  if (options.forwarded && totals.requests > 0 && !requests.sawForwarded)
    throw new CliError(
      `${log.label}: no line has a forwarded address; name its field with --forwarded-field`,
    );
  return {
    ...totals,
    ...skipped,
    coarse_times: requests.coarseTimes,
    forwarded_unused: requests.forwardedUnused,
    keys_not_found: requests.keysNotFound,
    queries_missing: needs.query && totals.requests > 0 && !requests.sawQuery,
  };
}
