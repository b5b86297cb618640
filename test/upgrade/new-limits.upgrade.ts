// Objects from before 0.2.0 would take any limit for a rolling window, so they must never be asked about a later kind.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { limit } from '../support/gateway.ts';
import { inTurn, startOrigin, statuses } from '../support/http.ts';
import { Deployment } from './deployment.ts';
import { releasesBefore, TODAY } from './versions.ts';

/** Each admits two requests in turn, bar the one that counts them only while they are in flight. */
const ROUTES = {
  bucket: { limits: [limit(1, 3600, { burst: 2 })] },
  fixed: { limits: [limit(2, 3600, { fixed: true })] },
  calendar: { limits: [{ requests: 2, calendar: 'day' }] },
  'in-flight': { limits: [{ in_flight: 1 }] },
  by: { limits: [limit(2, 3600, { by: 'path' })] },
  address: { limits: [limit(2, 3600, { per: 'address' })] },
  gateway: { limits: [limit(2, 3600, { per: 'gateway' })] },
  spends: { spends: { weight: 5 } },
  settled: { cost: { estimate: 1, final: '1' }, limits: [limit(2, 3600)] },
};

const policyFor = (on_failure) => ({
  on_failure,
  tiers: { base: { limits: [limit(100, 3600)] } },
  budgets: { weight: [limit(10, 3600)] },
  routes: [
    ...Object.entries(ROUTES).map(([name, route]) => ({ match: `GET /${name}`, ...route })),
    { match: 'GET /plain', limits: [limit(2, 3600)] },
    { match: 'DELETE /order', lane: 'cancel', limits: [limit(1, 3600, { burst: 2 })] },
  ],
});

describe.each(
  releasesBefore('0.2.0').flatMap((release) =>
    ['closed', 'open'].map((mode) => [release.name, mode, release]),
  ),
)("today's Worker on the objects of %s, failing %s", (_, mode, release) => {
  let gate: Deployment;
  let key: { key: string };
  const send = async (line) => statuses(await inTurn(3, () => gate.send(key, line)));

  beforeAll(async () => {
    gate = new Deployment(await startOrigin(), policyFor(mode));
    await gate.start({ worker: TODAY, objects: release });
    key = await gate.createKey();
  });

  afterAll(async () => {
    await gate.remove();
    gate.origin.close();
  });

  test.each(Object.keys(ROUTES))('%s gets the outage rules', async (name) => {
    expect(await send(`GET /${name}`)).toEqual(Array(3).fill(mode === 'open' ? 200 : 503));
    expect(gate.origin.seen.filter(({ url }) => url === `/${name}`)).toHaveLength(mode === 'open' ? 3 : 0);
  });

  test('the isolate counts cancels, and the object a route that needs nothing new', async () => {
    expect(await send('DELETE /order')).toEqual([200, 200, 429]);
    expect(await send('GET /plain')).toEqual([200, 200, 429]);
  });

  test('none of that was counted once the objects are new, and a rollback opens what they store', async () => {
    await gate.stop();
    await gate.start({ worker: TODAY, objects: TODAY });
    for (const name of Object.keys(ROUTES))
      expect(await send(`GET /${name}`), name).toEqual([200, 200, name === 'in-flight' ? 200 : 429]);
    await gate.stop();
    await gate.start({ worker: TODAY, objects: release });
    expect(await send('GET /plain')).toEqual([429, 429, 429]);
    expect(await send('GET /other')).toEqual([200, 200, 200]);
  });
});
