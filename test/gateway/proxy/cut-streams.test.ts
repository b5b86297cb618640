// Cuts a settled stream at every step, on either leg. Nothing may be left open or held.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { limit, policyOf, useGateway } from '../../support/gateway.ts';
import { open, until } from '../../support/http.ts';
import { seededRandom } from '../../support/random.ts';

const ESTIMATE = 50;
const tokens = { estimate: ESTIMATE, final: 'response.status >= 400 ? 0 : response.events.used' };
const policy = policyOf([{ in_flight: 1 }], {
  budgets: { tokens: [limit(100, 60)] },
  routes: [
    { match: 'POST /settled', spends: { tokens } },
    { match: 'POST /leased', stream: true, spends: { tokens } },
    { match: 'POST /held', spends: { tokens: ESTIMATE } },
    { match: 'GET /left', spends: { tokens: 0 } },
  ],
});
const gate = useGateway();

/** What the origin sends, in order. The first is its headers alone. */
const PARTS = ['', 'data: {"used":12}\n\n', 'data: {"us', 'ed":70}\n\n', 'data: [DONE]\n\n'];
const STEPS = Array.from({ length: PARTS.length + 1 }, (_, step) => step);
const cases = ['/settled', '/leased', '/held'].flatMap((path) =>
  ['client', 'origin'].flatMap((leg) => STEPS.map((step) => ({ path, leg, step }))),
);

/** A cut may overtake what was sent before it, so some steps have more than one right charge. */
function rightCharges({ path, leg, step }) {
  if (path === '/held') return [ESTIMATE];
  if (leg === 'client') return path === '/settled' ? [70] : [ESTIMATE, 70];
  if (step === 0) return [0];
  return step > 3 ? [ESTIMATE, 70] : [ESTIMATE];
}

test.each(cases)('$path, cut by the $leg after $step parts', async (cut) => {
  const random = seededRandom(cases.indexOf(cut));
  const key = await gate.keyUnder(policy);
  const { promise: asked, resolve } = Promise.withResolvers();
  gate.origin.handler = ({ url }, response) => (url === '/left' ? response.end() : resolve(response));
  const request = open(gate.url, `POST ${cut.path}`, { agent: false, headers: { 'x-api-key': key.key } });
  const clientClosed = new Promise((done) => request.on('close', done));
  const answered = new Promise((done) => request.on('response', (response) => done(response.resume())));
  request.on('error', () => {}).end('{}');
  const origin = await asked;
  const originClosed = once(origin, 'close');
  origin.setHeader('content-type', 'text/event-stream');
  const send = async (parts) => {
    for (const part of parts) {
      origin.write(part);
      await sleep(random(4));
    }
  };

  await send(PARTS.slice(0, cut.step));
  if (cut.step > 1) await answered;
  const { socket } = cut.leg === 'client' ? request : origin;
  if (random(2) === 0) socket.resetAndDestroy();
  else socket.destroy();
  if (cut.leg === 'client') await send(PARTS.slice(cut.step));
  // Only an origin whose cost is being read may be left to end by itself. The runtime notices a cut when it writes.
  if (cut.path === '/settled') origin.end();
  else while (!origin.closed) await send([':\n']);
  await Promise.all([clientClosed, originClosed]);

  const { headers } = await until(
    () => gate.send(key, 'GET /left'),
    ({ status }) => status === 200,
    3000,
  );
  expect(rightCharges(cut)).toContain(100 - Number(headers['x-ratelimit-remaining']));
});
