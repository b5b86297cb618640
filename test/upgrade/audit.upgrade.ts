// The record's table came with 0.2.0. `wrangler deploy` alone applies no migration, and a rollback undoes none.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { ADMIN_TOKEN, limit, policyOf } from '../support/gateway.ts';
import { http, startOrigin, until } from '../support/http.ts';
import { Deployment } from './deployment.ts';
import { releasesBefore, TODAY } from './versions.ts';

const current = { worker: TODAY, objects: TODAY };
const headers = { authorization: `Bearer ${ADMIN_TOKEN}` };

describe.each(releasesBefore('0.2.0'))('the audit log, from release $name', (release) => {
  let gate: Deployment;
  let key: { id: string; key: string };
  const restart = async (versions) => {
    await gate.stop();
    await gate.start(versions);
  };
  const changes = async () =>
    (await gate.admin('GET /audit')).entries
      .map(({ kind, before, after }) => [kind, before, after])
      .reverse();

  beforeAll(async () => {
    gate = new Deployment(await startOrigin(), policyOf([limit(100, 3600)]));
    await gate.start({ worker: release, objects: release });
    key = await gate.createKey();
  });

  afterAll(async () => {
    await gate.remove();
    gate.origin.close();
  });

  test("on the release's schema every change is made, and says that it is not recorded", async () => {
    await restart({ ...current, schemas: [release] });
    const path = `/_gate/keys/${(await gate.createKey()).id}`;
    for (const [line, body] of [
      ['POST /_gate/keys', {}],
      [`PATCH ${path}`, { name: 'Bot', lanes: null }],
      [`POST ${path}/rotate`, {}],
      [`DELETE ${path}/penalty`],
      [`DELETE ${path}/counters`],
      [`DELETE ${path}`],
    ]) {
      const response = await http(gate.url, line, { headers, body });
      expect(response.status, line).toBeLessThan(300);
      expect(response.headers['x-headgate-unrecorded'], line).toBe('true');
    }
    expect((await http(gate.url, `GET ${path}`, { headers })).json).toMatchObject({
      name: 'Bot',
      status: 'revoked',
    });
    expect(await gate.admin('PUT /kill-switch', { active: true })).toEqual({ active: true });
    expect((await http(gate.url, 'GET /_gate/audit', { headers })).json).toMatchObject({
      code: 'MISCONFIGURED',
      error: expect.stringMatching(/not recorded.*migrations apply DB/),
    });
  });

  test("once migrated it records, on the release's objects too", async () => {
    await restart({ worker: TODAY, objects: release });
    await gate.send(key);
    // The release's object has no reset, so this one is unconfirmed.
    await http(gate.url, `DELETE /_gate/keys/${key.id}/counters`, { headers });
    await gate.admin(`DELETE /keys/${key.id}/penalty`);
    await gate.admin('PUT /kill-switch', { active: false });
    expect(await until(changes, ({ length }) => length === 3)).toEqual([
      ['counters', expect.objectContaining({ 'tier-3600s': 99 }), null],
      ['ban', { banned: false }, { banned: false }],
      ['kill_switch', null, { active: false }],
    ]);
  });

  test('a rollback records nothing, and keeps the entries for the next upgrade', async () => {
    const earlier = await changes();
    await restart({ worker: release, objects: release });
    await gate.admin(`PATCH /keys/${key.id}`, { name: 'Unseen' });
    // The release's Worker reads today's Switchboard.
    await restart({ worker: release, objects: TODAY });
    expect(await gate.admin('PUT /kill-switch', { active: true })).toEqual({ active: true });
    await restart(current);
    await gate.admin(`PATCH /keys/${key.id}`, { name: 'Seen' });
    expect(await changes()).toEqual([...earlier, ['key', { name: 'Unseen' }, { name: 'Seen' }]]);
  });
});
