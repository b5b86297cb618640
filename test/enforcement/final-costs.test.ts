// The memory that it takes to read a long response for its final cost.
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, test } from 'vitest';
import { FinalCosts } from '../../src/enforcement/final-costs.ts';
import { RequestScope } from '../../src/engine/expressions/scope.ts';
import { compilePolicy } from '../../src/engine/policy/policy.ts';
import { Tariff } from '../../src/engine/policy/tariff.ts';

const MEGABYTES = Number(process.env.RESPONSE_MEGABYTES ?? 12);
const USAGE = '"usage":{"total":7}}';

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

function memoryInUse() {
  // A buffer's bytes are given back only by the collection after the one that finds it unused.
  collectGarbage();
  collectGarbage();
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

test.each([
  ['embeddings', '{"data":[', `{"embedding":[${'-0.0123456789,'.repeat(1535)}1]},`, `{}],${USAGE}`],
  ['one string', '{"image":"', 'QUJD\\n€', `",${USAGE}`],
  ['one name', '{"', 'name', `":1,${USAGE}`],
  ['one event', 'data: {"text":"', 'word ', `",${USAGE}\n\n`],
  ['one comment', ':', 'word ', `\n\ndata: {${USAGE}\n\n`],
  ['white space', '', ' ', `{${USAGE}`],
  ['lines', '', `{"text":"${'word '.repeat(200)}"}\n`, `{${USAGE}`],
])('%s, at any length, takes under 4 MB', { timeout: 120_000 }, (shape, first, repeated, last) => {
  const policy = compilePolicy({
    tiers: { base: { limits: [] } },
    routes: [{ match: 'POST /', cost: { estimate: 1, final: 'response.events.usage.total' } }],
  });
  const scope = new RequestScope({ method: 'POST', path: '/' });
  const finalCosts = new FinalCosts(
    new Tariff(policy, policy.routes.all[0], undefined),
    { scope },
    undefined,
  );
  const chunk = Buffer.from(repeated.repeat(Math.ceil(2e6 / Buffer.byteLength(repeated))));
  finalCosts.start(200, []);
  const before = memoryInUse();
  finalCosts.push(Buffer.from(first));
  const began = process.cpuUsage();
  for (let sent = 0; sent < MEGABYTES * 1e6; sent += chunk.length) finalCosts.push(chunk);
  const seconds = process.cpuUsage(began).user / 1e6;
  const held = (memoryInUse() - before) / 1e6;
  finalCosts.push(Buffer.from(last));
  if (process.env.RESPONSE_MEGABYTES) console.log(`${shape}: ${held.toFixed(1)} MB, ${seconds.toFixed(1)} s`);
  expect(finalCosts.finish(true)).toEqual({ costs: new Map([[undefined, 7]]), isSure: true });
  expect(held).toBeLessThan(4);
});
