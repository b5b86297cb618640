import { ownPaths } from '../../engine/policy/contradictions.ts';
import { printable } from '../terminal/output.ts';
import type { Credentials } from './credentials.ts';
import type { Place } from './description.ts';
import { matchOf } from './endpoints.ts';
import type { Group } from './grouping.ts';
import type { Guess } from './guesses.ts';
import { overlap, shapeOf } from './templates.ts';

const MAX_SUMMARY = 80;
const MAX_NOTE = 200;
const LIMITS = '[{ "requests": 10, "window_seconds": 1 }, { "requests": 300, "window_seconds": 60 }]';

const GUESSES: Record<Guess, { heading: string; fields: string }> = {
  order: { heading: 'Orders, which the kill switch stops.', fields: '"lane": "order"' },
  cancel: {
    heading: 'Cancels, which have a reserve, and pass bans and the kill switch.',
    fields: '"lane": "cancel"',
  },
  'cancel-all': {
    heading: 'Cancels of everything, which spend only their own limits.',
    fields: '"lane": "priority", "limits": [{ "requests": 2, "window_seconds": 1 }]',
  },
  heartbeat: {
    heading: 'Heartbeats, which spend only their own limits.',
    fields:
      '"lane": "priority", "per": "key", "limits": [{ "requests": 1, "window_seconds": 1, "jitter_ms": 250 }]',
  },
};
const HEADINGS = {
  public: 'Public: the description asks for no key.',
  unstated: 'The description asks for no key here, but these write. Add "public": true where that is meant.',
  private:
    'These need a key and spend its tier, as unlisted paths do. Add "limits" or a "cost" where needed.',
};

export interface Draft {
  readonly title: string;
  readonly notes: readonly string[];
  readonly credentials: Credentials;
  readonly signedKeys: boolean | undefined;
  readonly groups: readonly Group[];
  readonly withSummaries: boolean;
}

/** The policy as JSON with comments. */
export function policyText(draft: Draft): string {
  const fields = [
    '"$schema": "./node_modules/headgate/dist/policy.schema.json",',
    ...keyLines(draft.credentials),
    ...signingLines(draft),
    ...limitLines(draft.groups),
    ...ownPathLines(draft.groups),
    '"routes": [',
    ...indented(routeLines(draft)),
    ']',
  ];
  const hasGuess = fields.some((line) => line.includes('// GUESS'));
  return [
    `// A first policy for ${oneLine(draft.title, MAX_SUMMARY) || 'an API'}, from its OpenAPI description.`,
    `// Check the public routes${hasGuess ? ', and each line marked GUESS' : ''}.`,
    ...draft.notes.map((note) => `// ${oneLine(note, MAX_NOTE)}`),
    '{',
    ...indented(fields),
    '}\n',
  ].join('\n');
}

function keyLines({ fields: { key_header, key_from }, places }: Credentials): string[] {
  const has = (part: string): boolean => places.some((place) => place.in === part);
  const lines = [
    places.length === 0
      ? '// The description does not say where the key is. X-API-Key and bearer tokens are read.'
      : `// The key is ${places.map(placeInWords).join(', or ')}.`,
  ];
  if (has('basic')) lines.push('// If the user name is the key and the password a filler, write basic.user.');
  if (key_from && key_from.length > 1) lines.push('// A request with two different keys is refused.');
  if (key_header) lines.push(`"key_header": ${JSON.stringify(key_header)},`);
  if (key_from)
    lines.push('"key_from": [', ...indented(separated(key_from.map((one) => JSON.stringify(one)))), '],');
  if (has('jwt')) {
    lines.push(
      '// A token is looked up as a key. If yours are JWTs, fill this in to have them verified:',
      '// "jwt": { "jwks_url": "https://id.example.com/jwks.json", "issuer": "https://id.example.com/", "audience": "api" },',
    );
  }
  return lines;
}

function placeInWords({ in: part, name }: Place): string {
  if (part === 'basic') return 'the password of Basic authentication (the user name, if there is none)';
  if (part === 'jwt') return 'an issued token';
  return part === 'bearer' ? 'a bearer token' : `the ${part === 'query' ? 'query parameter' : part} ${name}`;
}

function signingLines({ credentials: { signature, secret }, signedKeys }: Draft): string[] {
  if (signature === undefined && secret !== undefined && signedKeys) {
    return [
      `// The key is only an id, and the origin checks its secret in ${oneLine(secret.name, MAX_SUMMARY)}.`,
      '// So "signed_keys" keeps those who have only seen the id from spending its limits.',
      '"signed_keys": true,',
    ];
  }
  if (signature === undefined && signedKeys === undefined) return [];
  const sign = signature === undefined ? "The key's header" : oneLine(signature, MAX_SUMMARY);
  return [
    `// GUESS: ${sign} suggests that requests are signed, and that a key only names an account.`,
    '// Then "signed_keys" keeps forgers from spending its limits. It needs an order route, or one with "proves": true.',
    signedKeys === undefined ? '// "signed_keys": true,' : `"signed_keys": ${signedKeys},`,
  ];
}

function limitLines(groups: readonly Group[]): string[] {
  const reserve = groups.some(([{ guess }]) => guess === 'cancel') ? [`"cancel_reserve": ${LIMITS}`] : [];
  const isOpen = groups.some(([{ access }]) => access === 'public');
  return [
    '// A description has no figures. Every limit in this file is a placeholder.',
    '"tiers": {',
    '  "free": {',
    ...indented(indented(separated([`"limits": ${LIMITS}`, ...reserve]))),
    '  }',
    '},',
    ...(isOpen ? ['"anonymous": { "limits": [{ "requests": 60, "window_seconds": 60 }] },'] : []),
  ];
}

function ownPathLines(groups: readonly Group[]): string[] {
  const reads = groups.flat().filter(({ method }) => method === 'GET');
  return ownPaths({ tiers: {} })
    .filter(({ path }) => reads.some(({ shape }) => overlap(shape, shapeOf(path.split('/').slice(1)))))
    .map(({ answer, path }) => `"${answer}_path": null, // The API has ${path} itself.`);
}

function routeLines({ groups, signedKeys, withSummaries }: Draft): string[] {
  const headingOf = ([{ guess, access }]: Group): string =>
    guess ? GUESSES[guess].heading : HEADINGS[access];
  return groups.flatMap((group, at) => {
    const [{ guess, access, proves }] = group;
    const before = groups[at - 1];
    const isFirst = before === undefined || headingOf(before) !== headingOf(group);
    const heading = isFirst ? [...(before ? [''] : []), `// ${headingOf(group)}`] : [];
    const fields = [
      access === 'public' ? ', "public": true' : '',
      guess ? `, ${GUESSES[guess].fields}` : '',
      signedKeys && proves && !guess ? ', "proves": true' : '',
    ].join('');
    const end = `${fields} }${at < groups.length - 1 ? ',' : ''}`;
    const comments = group.map(({ summary }) => {
      const words = [guess ? 'GUESS' : '', withSummaries ? oneLine(summary, MAX_SUMMARY) : ''].filter(
        Boolean,
      );
      return words.length === 0 ? '' : ` // ${words.join(': ')}`;
    });
    const matches = separated(group.map((endpoint) => JSON.stringify(matchOf(endpoint))));
    if (group.length === 1) return [...heading, `{ "match": ${matches[0]}${end}${comments[0]}`];
    return [
      ...heading,
      '{ "match": [',
      ...indented(matches.map((match, index) => match + comments[index])),
      `]${end}`,
    ];
  });
}

/** A description's text, made fit for a comment that ends with its line. */
export function oneLine(text: string, most: number = MAX_NOTE): string {
  const characters = [
    ...text
      .replace(/\s+/g, ' ')
      .replace(/[\p{Cs}\uFFFD]/gu, '?')
      .trim(),
  ];
  return printable(characters.slice(0, most).join('')) + (characters.length > most ? '...' : '');
}

function separated(lines: readonly string[]): string[] {
  return lines.map((line, at) => (at < lines.length - 1 ? `${line},` : line));
}

function indented(lines: readonly string[]): string[] {
  return lines.map((line) => line && `  ${line}`);
}
