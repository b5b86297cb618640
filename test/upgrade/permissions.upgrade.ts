// Permissions' columns came with 0.2.0. `wrangler deploy` alone applies no migration, and a rollback undoes none.
import { hash } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { ADMIN_TOKEN, limit, policyOf } from '../support/gateway.ts';
import { http, startOrigin } from '../support/http.ts';
import { Deployment } from './deployment.ts';
import { releasesBefore, TODAY } from './versions.ts';

const away = { ip: '198.51.100.1' };
const permissions = { allowed_addresses: ['192.0.2.0/24'], lanes: ['standard'] };
const current = { worker: TODAY, objects: TODAY };

describe.each(releasesBefore('0.2.0'))('permissions, from release $name', (release) => {
  let gate: Deployment;
  let key: { id: string; key: string };
  const restart = async (versions) => {
    await gate.stop();
    await gate.start(versions);
  };

  beforeAll(async () => {
    gate = new Deployment(await startOrigin(), policyOf([limit(100, 3600)]));
    await gate.start({ worker: release, objects: release });
    key = await gate.createKey();
  });

  afterAll(async () => {
    await gate.remove();
    gate.origin.close();
  });

  test("today's gateway and its admin API work on the release's schema", async () => {
    await restart({ ...current, schemas: [release] });
    const none = { allowed_addresses: null, lanes: null };
    const other = await gate.createKey({ key_sha256: hash('sha256', 'an-old-secret'), ...none });
    expect(await gate.admin(`PATCH /keys/${other.id}`, { name: 'Bot', ...none })).toMatchObject({
      name: 'Bot',
      ...none,
    });
    const rotated = await gate.admin(`POST /keys/${other.id}/rotate`, {});
    for (const held of [key, { key: 'an-old-secret' }, rotated])
      expect((await gate.send(held)).status).toBe(200);
    await gate.admin(`DELETE /keys/${other.id}`);
    expect((await gate.send(rotated)).status).toBe(401);
    expect(await gate.admin('GET /health')).toEqual({ status: 'ok' });
  });

  test('setting one there says how to migrate, and changes nothing', async () => {
    const before = await gate.admin('GET /keys');
    const headers = { authorization: `Bearer ${ADMIN_TOKEN}` };
    for (const line of ['POST /_gate/keys', `PATCH /_gate/keys/${key.id}`]) {
      for (const [field, value] of Object.entries(permissions)) {
        const { json } = await http(gate.url, line, { headers, body: { name: 'Changed', [field]: value } });
        expect(json).toMatchObject({
          code: 'MISCONFIGURED',
          error: expect.stringMatching(/nothing was changed.*migrations apply DB/),
        });
      }
    }
    expect(await gate.admin('GET /keys')).toEqual(before);
  });

  test("once migrated, a narrowing bites at once, on the release's objects too", async () => {
    await restart({ worker: TODAY, objects: release });
    const send = (options) => gate.send(key, undefined, { isolate: 'other', ...options });
    expect((await send(away)).status).toBe(200);
    await gate.admin(`PATCH /keys/${key.id}`, permissions);
    expect([(await send(away)).code, (await send(away)).code]).toEqual(Array(2).fill('ADDRESS_NOT_ALLOWED'));
    expect((await send()).status).toBe(200);
  });

  test('a rollback does not enforce them, and keeps them for the next upgrade', async () => {
    await restart({ worker: release, objects: release });
    expect((await gate.send(key, undefined, away)).status).toBe(200);
    await gate.admin(`PATCH /keys/${key.id}`, { name: 'Renamed' });
    const rotated = await gate.admin(`POST /keys/${key.id}/rotate`, {});
    const made = await gate.createKey();

    await restart(current);
    expect(await gate.admin(`GET /keys/${key.id}`)).toMatchObject({ name: 'Renamed', ...permissions });
    expect((await gate.send(rotated, undefined, away)).code).toBe('ADDRESS_NOT_ALLOWED');
    expect((await gate.send(made, undefined, away)).status).toBe(200);
  });
});
