import { expect, test } from 'vitest';
import { expectReceived, useSockets } from '../streams/sockets.ts';
import { ADMIN_TOKEN, IN_NODE, limit, policyOf, useGateway } from '../support/gateway.ts';

const gate = useGateway(policyOf([limit(100, 60)], { routes: [{ match: 'MESSAGE /ws', lane: 'cancel' }] }));
const connect = useSockets(gate);
const IPV6 = '2001:db8::1';
const BESIDE = { 'cf-connecting-ipv6': IPV6 };

test.each([
  ['240.0.0.0', IPV6, IPV6],
  ['255.255.255.254', IPV6, IPV6],
  ['239.255.255.255', IPV6, '239.255.255.255'],
  ['24.0.0.1', IPV6, '24.0.0.1'],
  ['2400:cb00::1', IPV6, '2400:cb00::1'],
  ['250.1.2.3', undefined, '250.1.2.3'],
  ['250.1.2.3', '192.0.2.1', '250.1.2.3'],
])('CF-Connecting-IP %s with CF-Connecting-IPv6 %s is the address %s', async (ip, ipv6, address) => {
  const options = { ip, headers: { 'cf-connecting-ipv6': ipv6 } };
  await gate.send(await gate.createKey(), 'GET /data', options);
  expect(gate.origin.seen[0].headers['x-headgate-address']).toBe(address);
  const listed = await gate.createKey({ allowed_addresses: ['2001:db8::/32'] });
  expect((await gate.send(listed, 'GET /data', options)).status).toBe(address === IPV6 ? 200 : 403);
});

test('the record of changes has the true address', async () => {
  await gate.admin('POST /keys', {}, ADMIN_TOKEN, { 'cf-connecting-ip': '250.1.2.3', ...BESIDE });
  expect((await gate.admin('GET /audit?limit=1')).json.entries[0].address).toBe(IPV6);
});

test.skipIf(IN_NODE)("a socket's relay goes by the true address too", async () => {
  const key = await gate.createKey({ allowed_addresses: ['2001:db8::/32'] });
  const { client, origin } = await connect(key, { path: '/ws', ip: '250.1.2.3', further: BESIDE });
  client.send('{}');
  await expectReceived(origin, 1);
});
