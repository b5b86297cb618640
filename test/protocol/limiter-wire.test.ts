import { expect, test } from 'vitest';
import { NO_LIMITS } from '../../src/protocol/limiter.ts';
import { CommandDecoder, encodeCommands, methodFor } from '../../src/protocol/limiter-wire.ts';

const decodeCommands = (text) => new CommandDecoder().decode(text);
const window = { id: 'tier-1000', name: 'second', requests: 5, windowMs: 1000 };
const planOf = (limit, rest = {}) => ({ cost: 1, limits: [], budgets: [[limit]], ...rest });
const plan = planOf(window);
const revisions = { keyId: 'key_1', key: 2, account: 3 };
const order = { id: 'o1', fingerprint: 'f', token: 't', answerWithinMs: 1000 };
const source = { keyId: 'key_1', address: '192.0.2.1' };
const penalty = { refusals: 5, windowMs: 1000, banMs: 1000 };
const refunds = [{ charge: { limit: window, counter: window.id, cost: 1, mark: 7 }, cost: 0 }];
const charge = { op: 'charge', plan, revisions };

test.each([
  ['a plain charge', charge, 'admit'],
  ['an order', { ...charge, order, penalty, repeats: { count: 2, agoMs: 9 } }, 'admit'],
  ['an exit', { ...charge, exit: true }, 'admit'],
  ["a stream's opening", { ...charge, slot: { id: 's', most: 2 } }, 'admit'],
  ['a read', { op: 'read', plan, revisions, order }, 'admit'],
  ['a check of a key', { op: 'checkKey', revisions }, 'admit'],
  [
    'a report of refusals',
    { op: 'read', plan: NO_LIMITS, penalty, repeats: { count: 2, agoMs: 9 } },
    'admit',
  ],
  ['a renewal', { op: 'renew', slot: { id: 's', most: 2 }, revisions, lease: 'extend' }, 'admit'],
  ['a renewal that only checks', { op: 'renew', slot: { id: 's' }, lease: 'check' }, 'admit'],
  ['a charge to be settled', { ...charge, itemised: true }, 'decide'],
  ['a bucket', { ...charge, plan: planOf({ ...window, burst: 9 }) }, 'decide'],
  [
    'a bucket that is only reported',
    { ...charge, plan: planOf(window, { reported: [{ ...window, burst: 9 }] }) },
    'decide',
  ],
  ['a cost of nothing', { ...charge, plan: planOf(window, { cost: 0 }) }, 'decide'],
  ['a charge that only counts', { ...charge, plan: planOf(window, { countOnly: true }) }, 'decide'],
  ['an adjustment', { op: 'adjust', adjustments: refunds }, 'decide'],
  ['a signed charge', { op: 'signed', source, request: { ...charge, order, itemised: true } }, 'decide'],
  ['a signed read', { op: 'signed', source, request: { op: 'read', plan, exit: true } }, 'decide'],
  ["an unproven order's claim", { op: 'claimOrder', source, order }, 'decide'],
  ['a look for a proof', { op: 'findProof', source }, 'decide'],
  ['a proof', { op: 'prove', source, owed: plan }, 'decide'],
  ['a rejection', { op: 'reject', source, exit: false }, 'decide'],
  ["an exit's rejection", { op: 'reject', source, exit: true, refunds }, 'decide'],
])('%s arrives as it was sent, by a method that no release misreads', (_, command, method) => {
  expect(decodeCommands(encodeCommands([command, command]))).toEqual([command, command]);
  expect(methodFor(command)).toBe(method);
});

test('a call is a JSON array to an earlier release, and one from that release is read whole', () => {
  const commands = [
    charge,
    charge,
    { ...charge, order: { ...order, id: 'a,\nb' } },
    { op: 'charge', plan },
    charge,
  ];
  const asReleased = JSON.stringify(JSON.parse(encodeCommands(commands)));
  const decoder = new CommandDecoder();
  for (const text of [encodeCommands(commands), asReleased, asReleased, encodeCommands(commands)])
    expect(decoder.decode(text)).toEqual(commands);
});
