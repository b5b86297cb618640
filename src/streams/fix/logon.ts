import { checksumField, toText } from './framer.ts';

const SOH = '\x01';
const TAGS = {
  beginString: 8,
  msgType: 35,
  sender: 49,
  target: 56,
  rawData: 96,
  username: 553,
  password: 554,
} as const;
const MAX_COMP_ID_LENGTH = 64;

export interface Logon {
  readonly beginString: string;
  readonly sender: string;
  readonly target: string;
  /** False if the first message was anything else, or named no session. */
  readonly valid: boolean;
  /** The fields that may hold the API key, in the order to try them. */
  readonly secrets: readonly string[];
}

export function readLogon(message: Uint8Array): Logon {
  const fields = new Map<number, string[]>();
  for (const [, tag, value = ''] of toText(message)
    .split(SOH)
    .map((field) => /^(\d+)=(.*)$/s.exec(field) ?? [])) {
    fields.set(Number(tag), [...(fields.get(Number(tag)) ?? []).slice(0, 1), value]);
  }
  // A repeated tag could name one session to us and another to the acceptor.
  const only = (tag: number): string => (fields.get(tag)?.length === 1 ? (fields.get(tag)?.[0] ?? '') : '');
  const [sender = '', target = ''] = [only(TAGS.sender), only(TAGS.target)].map((id) =>
    id.length > MAX_COMP_ID_LENGTH ? '' : id,
  );
  return {
    beginString: only(TAGS.beginString),
    sender,
    target,
    valid: only(TAGS.msgType) === 'A' && sender !== '' && target !== '',
    secrets: [only(TAGS.password), only(TAGS.username), only(TAGS.rawData)].filter(Boolean),
  };
}

/** The answer to a session that never began. It is the only message that the gateway ever makes. */
export function logoutFor(logon: Logon | undefined, text: string, now: number): Uint8Array {
  const sendingTime = new Date(now).toISOString().replace(/[-Z]/g, '').replace('T', '-');
  const fields = [
    '35=5',
    `49=${logon?.target || 'HEADGATE'}`,
    `56=${logon?.sender || 'UNKNOWN'}`,
    '34=1',
    `52=${sendingTime}`,
    `58=${text}`,
  ];
  const body = fields.join(SOH) + SOH;
  const head = `8=${logon?.beginString || 'FIX.4.4'}${SOH}9=${body.length}${SOH}`;
  const toBytes = (latin1: string): Uint8Array =>
    Uint8Array.from(latin1, (character) => character.charCodeAt(0));
  return toBytes(head + body + checksumField(toBytes(head + body)));
}
