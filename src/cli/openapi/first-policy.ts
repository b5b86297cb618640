import { PolicyError } from '../../engine/policy/parse.ts';
import { compilePolicy } from '../../engine/policy/policy.ts';
import { formatProblems } from '../../engine/policy/schema/problems.ts';
import { mendableWarningsOf } from '../../engine/policy/warnings.ts';
import { labelOf } from '../files/text.ts';
import { CliError } from '../terminal/errors.ts';
import { counted } from '../terminal/output.ts';
import { credentialsOf, signatureOf } from './credentials.ts';
import { type Description, readDescription } from './description.ts';
import { type Endpoint, endpointsOf, matchOf } from './endpoints.ts';
import { groupsOf } from './grouping.ts';
import { type Doubt, guessOf } from './guesses.ts';
import { type Draft, oneLine, policyText } from './policy-text.ts';

const MAX_NOTES = 20;
const MAX_DOUBTS = 50;
const DOUBTS: Record<Doubt, string> = {
  reduces:
    'These close a position or decrease an order, and have no lane. The kill switch stops the order lane, and the cancel lane passes it and bans. Choose one for each:',
  near: 'These are near orders and have no lane, so they pass the kill switch. Put any that places or changes an order in the order lane:',
};

export interface FirstPolicy {
  /** JSON with comments, which loads without a warning. */
  readonly text: string;
  /** The description's first server, without its base path, which is in the routes. */
  readonly origin: string | undefined;
  /** What was made, and what the user should know. */
  readonly report: string;
}

/** If `origin` has a path, the routes leave it out, since the gateway adds it. Throws `CliError`. */
export async function firstPolicy(file: string, origin?: string): Promise<FirstPolicy> {
  const description = await readDescription(file);
  const prefix = origin === undefined ? '' : new URL(origin).pathname.replace(/\/$/, '');
  const credentials = credentialsOf(description);
  const { endpoints, notes: leftOut } = endpointsOf(description, prefix, credentials.secret);
  const all = [...remarksOn(description), ...description.notes, ...leftOut];
  const notes = all.slice(0, MAX_NOTES).map((note) => oneLine(note));
  if (all.length > MAX_NOTES) notes.push(`And ${all.length - MAX_NOTES} more.`);
  notes.push(...doubtsAbout(endpoints));
  const groups = groupsOf(endpoints);
  const signsOrders = description.operations.some((one) => signatureOf(one) && guessOf(one) === 'order');
  const draft = { title: description.title, notes, credentials, groups };
  const made = `${counted(description.operations.length, 'operation')} in ${counted(groups.length, 'route')}`;
  return {
    text: soundText(draft, signsOrders || credentials.secret !== undefined, labelOf(file)),
    origin: description.origin,
    report: [`${made}: ${tally(endpoints)}.`, ...notes].join('\n'),
  };
}

/** The policy's own checks settle what fits, and whether `signed_keys` is called for and can work. */
function soundText(
  draft: Omit<Draft, 'signedKeys' | 'withSummaries'>,
  keyIsOnlyName: boolean,
  label: string,
): string {
  let fault = '';
  for (const withSummaries of [true, false]) {
    for (const signedKeys of keyIsOnlyName ? [true, undefined, false] : [undefined, true, false]) {
      const text = policyText({ ...draft, signedKeys, withSummaries });
      fault = faultIn(text);
      if (fault === '') return text;
    }
  }
  throw new CliError(`${label}: its policy would not load (${fault}); split the description`);
}

function faultIn(text: string): string {
  try {
    return formatProblems(mendableWarningsOf(compilePolicy(text)).slice(0, 1));
  } catch (error) {
    if (error instanceof PolicyError) return formatProblems(error.problems.slice(0, 1));
    throw error;
  }
}

function remarksOn({ title, operations, origin }: Description): string[] {
  const elsewhere = operations.filter(
    ({ servers }) =>
      servers.length > 0 && servers.every((server) => server.origin && server.origin !== origin),
  );
  const remarks = [];
  if (operations.every(({ security }) => security === undefined))
    remarks.push('The description does not say which operations need a key, so all do.');
  if (elsewhere.length > 0)
    remarks.push(
      `A gateway has one origin, and the routes include ${counted(elsewhere.length, 'operation')} of other hosts.`,
    );
  if ([title, ...operations.map(({ summary }) => summary)].some((text) => text.includes('\uFFFD')))
    remarks.push('Some of the prose is damaged or not UTF-8, and shows as "?" in comments.');
  return remarks;
}

function doubtsAbout(endpoints: readonly Endpoint[]): string[] {
  return Object.entries(DOUBTS).flatMap(([kind, heading]) => {
    const doubted = endpoints.filter(({ guess, doubt }) => guess === undefined && doubt === kind);
    if (doubted.length === 0) return [];
    const lines = doubted
      .slice(0, MAX_DOUBTS)
      .map((endpoint) => oneLine(`- ${matchOf(endpoint)}${endpoint.summary && `: ${endpoint.summary}`}`));
    const more = doubted.length - lines.length;
    return [heading, ...lines, ...(more > 0 ? [`And ${more} more.`] : [])];
  });
}

function tally(endpoints: readonly Endpoint[]): string {
  const open = endpoints.filter(({ access }) => access === 'public').length;
  const guesses = ['order', 'cancel', 'cancel-all', 'heartbeat'].flatMap((kind) => {
    const { length } = endpoints.filter(({ guess }) => guess === kind);
    return length === 0 ? [] : counted(length, kind);
  });
  const guessed = guesses.length === 0 ? 'no lanes guessed' : `guessed ${guesses.join(', ')}`;
  return `${counted(open, 'public pattern')}; ${guessed}`;
}
