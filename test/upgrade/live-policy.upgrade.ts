// Live policies came with 0.2.0. An earlier release's objects can neither save one nor say what is saved.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { ADMIN_TOKEN, limit, policyOf } from '../support/gateway.ts';
import { inTurn, startOrigin, statuses } from '../support/http.ts';
import { Deployment } from './deployment.ts';
import { releasesBefore, TODAY } from './versions.ts';

const allowing = (requests) => policyOf([limit(requests, 3600)]);

describe.each(releasesBefore('0.2.0'))('a live policy, and release $name', (release) => {
  let gate: Deployment;
  let key: { key: string };
  const send = async (count) => statuses(await inTurn(count, () => gate.send(key)));
  // D1 never gets a later migration.
  const run = async (worker, objects) => {
    await gate.finishPendingWrites();
    await gate.stop();
    await gate.start({ worker, objects, schemas: [release] });
  };

  beforeAll(async () => {
    gate = new Deployment(await startOrigin(), allowing(6));
    await gate.start({ worker: TODAY, objects: release, schemas: [release] });
    key = await gate.createKey();
  });

  afterAll(async () => {
    await gate.remove();
    gate.origin.close();
  });

  test('on its objects the deployed policy stands, and a change is refused', async () => {
    const headers = { authorization: `Bearer ${ADMIN_TOKEN}` };
    expect((await gate.send(undefined, 'PUT /_gate/policy', { headers, body: allowing(1) })).status).toBe(
      503,
    );
    expect(await send(2)).toEqual([200, 200]);
  });

  test("on today's objects a change needs no migration, and keeps the counters", async () => {
    await run(TODAY, TODAY);
    expect(await gate.admin('PUT /policy', allowing(3))).toMatchObject({ version: 1 });
    expect(await send(2)).toEqual([200, 429]);
  });

  test('a rollback to it runs the deployed policy', async () => {
    await run(release, release);
    expect(await send(2)).toEqual([200, 200]);
  });

  test('its objects open what is stored, and the next upgrade brings the live policy back', async () => {
    await run(TODAY, release);
    expect((await gate.admin('GET /tiers')).tiers.base.limits).toEqual([limit(6, 3600)]);
    await run(TODAY, TODAY);
    expect(await send(1)).toEqual([429]);
    await gate.admin('DELETE /policy');
    expect(await send(2)).toEqual([200, 429]);
  });
});
