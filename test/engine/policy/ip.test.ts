// ipaddr.js is the model. Objects are named after address groups, so their spelling is a stored format.
import * as fc from 'fast-check';
import ipaddr from 'ipaddr.js';
import { expect, test } from 'vitest';
import { addressGroup } from '../../../src/engine/policy/address.ts';
import { contains, parseAddress, parseNetwork } from '../../../src/engine/policy/ip.ts';

const RUNS = { numRuns: 5000, seed: 1 };

const sparse = fc
  .array(fc.constantFrom('0', '0', '0000', '1', 'FFFF', 'db8'), { minLength: 8, maxLength: 8 })
  .map((groups) => groups.join(':'));
const embedded = fc
  .tuple(fc.constantFrom('::', '::ffff:', '64:ff9b::'), fc.ipV4())
  .map((parts) => parts.join(''));
const zoned = fc.oneof(sparse, embedded).map((address) => `${address}%eth0`);
const address = fc.oneof(fc.ipV4(), fc.ipV4Extended(), fc.ipV6(), sparse, embedded, zoned);
const junk = fc.string({ unit: fc.constantFrom(...'0189fx.:%/@[] ', '::', '256', 'ffff'), maxLength: 9 });

function modelGroup(text, prefix) {
  if (!ipaddr.isValid(text)) return 'unknown';
  const parsed = ipaddr.process(text);
  if (parsed.kind() === 'ipv4') return parsed.toString();
  return `${ipaddr.IPv6.networkAddressFromCIDR(`${text}/${prefix}`)}/${prefix}`;
}

test('any text falls in the group that the model gives it', async () => {
  const agrees = (text, prefix) => expect(addressGroup(text, prefix)).toBe(modelGroup(text, prefix));
  await fc.assert(
    fc.property(
      fc.oneof(address, junk),
      fc.integer({ min: 0, max: 128 }),
      (...given) => void agrees(...given),
    ),
    RUNS,
  );
});

test.each([
  [32, fc.ipV4()],
  [128, sparse.filter((text) => ipaddr.process(text).kind() === 'ipv6')],
])('a range of %i-bit addresses holds those that the model says', async (width, addresses) => {
  await fc.assert(
    fc.property(addresses, addresses, fc.nat(width), (network, other, prefix) => {
      const range = `${network}/${prefix}`;
      expect(contains(parseNetwork(range), parseAddress(network))).toBe(true);
      expect(contains(parseNetwork(range), parseAddress(other))).toBe(
        ipaddr.parse(other).match(ipaddr.parseCIDR(range)),
      );
    }),
    RUNS,
  );
});

test.each([
  ['::ffff:10.0.0.0/104', '10.1.2.3', true],
  ['::ffff:10.0.0.0/104', '11.1.2.3', false],
  ['10.0.0.0/8', '::ffff:a01:203', true],
  ['::/0', '10.1.2.3', false],
  ['::ffff:0:0/95', '10.1.2.3', false],
  ['0.0.0.0/0', '::1', false],
])('whether %s holds %s: %s', (range, given, holds) => {
  expect(contains(parseNetwork(range), parseAddress(given))).toBe(holds);
});

test.each([
  '1.2.3.4/33',
  '::/129',
  '1.2.3.4/',
  '1.2.3.4/8/8',
  '1.2.3.4/-1',
  '/8',
  'example.com',
  '1.2.3.4:80',
])('%s is no network', (text) => expect(parseNetwork(text)).toBeUndefined());
