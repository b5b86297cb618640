import { expect, test } from 'vitest';
import { useGateway } from '../../support/gateway.ts';

const gate = useGateway();
const CHANGE = { deployed: 'digest', replaces: 0, text: '{}' };

/** Gives what is stored after an alarm in the running object, and after one that has to wake it. */
async function tablesAfterAlarms(name) {
  await gate.call('LIMITER', name, 'runAlarm');
  const awake = await gate.call('LIMITER', name, 'storage');
  await gate.evictObject('Limiter', name);
  await gate.call('LIMITER', name, 'runAlarm');
  return [awake.tables, (await gate.call('LIMITER', name, 'storage')).tables];
}

test('an alarm deletes no live policy', async () => {
  await gate.call('LIMITER', 'policies', 'savePolicy', CHANGE);
  expect(await tablesAfterAlarms('policies')).toEqual([['live_policies_v1'], ['live_policies_v1']]);
  expect(await gate.call('LIMITER', 'policies', 'policyText', 1)).toBe('{}');
});

test("an alarm deletes none of an issuer's keys", async () => {
  gate.origin.handler = (_, response) => response.end(JSON.stringify({ keys: [{ kty: 'EC' }] }));
  await gate.call('LIMITER', 'issuer', 'issuerKeys', gate.origin.url);
  expect(await tablesAfterAlarms('issuer')).toEqual([['issuer_keys_v1'], ['issuer_keys_v1']]);
});

test('an object that counts takes on no other role', async () => {
  const key = await gate.createKey();
  await gate.send(key);
  await expect(gate.object(key, 'savePolicy', CHANGE)).rejects.toThrow();
  expect((await gate.object(key, 'storage')).tables).not.toContain('live_policies_v1');
});
