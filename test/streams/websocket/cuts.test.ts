// A search: either leg of a socket is cut at each step of its upgrade and its login, a seeded instant after that step.
import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { limit, useGateway } from '../../support/gateway.ts';
import { until } from '../../support/http.ts';
import { seededRandom } from '../../support/random.ts';
import { ticked } from '../sockets.ts';
import { onOp, op, tradingPolicy } from './trading.ts';

const ANSWER = '{"ok":true}';
const UPGRADE = ['upgrade sent', 'upgrade received', '101 sent', '101 received'];
const LOGIN = ['login sent', 'login received', 'answer sent', 'answer received', 'cancel received'];
/** The gateway's own steps come within this long of a peer's. */
const LATEST_CUT_MICROS = 10_000;
/** After the origin's 101 the socket changes hands several times, so that step is tried most. */
const triesAt = (step) => (step === '101 sent' ? 30 : 3);

const roomy = { limits: [limit(10_000, 60)], opens: [limit(10_000, 60)], max_connections: 1000 };
const login = { key: 'body.key', accepted: 'response.body.ok' };
const policy = tradingPolicy({
  routes: [{ match: 'GET /v1/ws', public: true, stream: true }, onOp('login', { login })],
  tier: roomy,
  anonymous: roomy,
  on_failure: 'open',
});
const gate = useGateway(policy);
const server = new WebSocketServer({ noServer: true });

/** Timers are too coarse for this. */
function spin(micros) {
  for (const end = performance.now() + micros / 1000; performance.now() < end; );
}

/** One socket, which goes through its steps until it is cut. `legs` are its TCP connections. */
class Trial {
  legs = {};
  cut = Promise.withResolvers();
  #isDue = false;

  constructor(plan) {
    this.plan = plan;
  }

  reach(step) {
    const { at, leg, how, micros } = this.plan;
    this.#isDue ||= step === at;
    const connection = this.legs[leg];
    if (!this.#isDue || connection === undefined || connection.destroyed) return;
    spin(micros);
    connection[how]();
    this.cut.resolve();
  }

  runClient(path, headers, key) {
    const createConnection = ({ host, port }) => (this.legs.client = connect({ host, port }));
    const client = new WebSocket(gate.url.replace('http', 'ws') + path, { headers, createConnection });
    client.on('error', () => {});
    this.legs.client.once('connect', () => setImmediate(() => this.reach('upgrade sent')));
    client.on('message', (data) => `${data}` === ANSWER && this.reach('answer received'));
    client.on('open', () => {
      this.reach('101 received');
      client.send(op('login', 1, { key }));
      client.send(op('cancel'));
      this.reach('login sent');
    });
  }

  runOrigin(request, connection, head) {
    this.slot = request.headers['x-request-id'];
    this.legs.origin = connection.on('error', () => {});
    this.reach('upgrade received');
    server.handleUpgrade(request, connection, head, (origin) => {
      origin.on('error', () => {});
      origin.on('message', (data) => {
        if (`${data}`.includes('cancel')) return this.reach('cancel received');
        this.reach('login received');
        origin.send(ANSWER);
        this.reach('answer sent');
      });
      if (this.plan.greets) origin.send('hello');
      this.reach('101 sent');
    });
  }
}

function* plans(steps, random) {
  for (const at of steps)
    for (const leg of ['client', 'origin'])
      for (let tries = triesAt(at); tries > 0; tries--)
        yield {
          at,
          leg,
          how: random(3) ? 'resetAndDestroy' : 'destroy',
          micros: random(LATEST_CUT_MICROS),
          greets: true,
        };
}

async function slotsIn(object) {
  const { tables } = await gate.call('LIMITER', object, 'storage');
  return tables.includes('slots_v1') ? gate.call('LIMITER', object, 'query', 'SELECT id FROM slots_v1') : [];
}

let addresses = 0;

/** Runs each plan in turn, and gives a way to list what is still open or held, by the plan that left it. */
async function run(all, { relay = 'an object', caller = 'a key', path = '/v1/ws' } = {}) {
  const [key, address, trials] = [await gate.createKey(), `192.0.2.${++addresses}`, []];
  await gate.fail({ relay: relay === 'the Worker' });
  gate.origin.server
    .removeAllListeners('upgrade')
    .on('upgrade', (request, ...rest) => trials[request.headers['x-trial']].runOrigin(request, ...rest));
  for (const plan of all) {
    const trial = new Trial(plan);
    const headers = { 'x-trial': trials.push(trial) - 1, 'cf-connecting-ip': address };
    trial.runClient(path, caller === 'a key' ? { ...headers, 'x-api-key': key.key } : headers, key.key);
    await trial.cut.promise;
  }
  return async () => {
    const open = trials.filter(({ legs }) => Object.values(legs).some((leg) => !leg.destroyed));
    const slots = [...(await slotsIn(`account:${key.account}`)), ...(await slotsIn(`address:${address}`))];
    return [
      ...open.map(({ plan }) => ({ left: 'open', ...plan })),
      ...slots.map(({ id }) => ({ left: 'held', ...trials.find(({ slot }) => slot === id)?.plan })),
    ];
  };
}

const isEmpty = ({ length }) => length === 0;

test.each([
  { relay: 'an object', caller: 'a key', path: '/v1/ws', steps: [...UPGRADE, ...LOGIN] },
  { relay: 'an object', caller: 'a stranger', path: '/v1/ws', steps: [...UPGRADE, ...LOGIN] },
  { relay: 'the Worker', caller: 'a stranger', path: '/v1/ws', steps: [...UPGRADE, ...LOGIN] },
  { relay: 'the Worker', caller: 'a key', path: '/v1/opaque', steps: UPGRADE },
])(
  'no cut leaves anything open or held, where $relay relays $path for $caller',
  async ({ steps, ...where }) => {
    const leftOver = await run(plans(steps, seededRandom(24)), where);
    // Time for a greeting to be found untaken, and not for a lease to lapse.
    await ticked();
    await gate.advance(5000);
    expect(await until(leftOver, isEmpty, 4000)).toEqual([]);
  },
  60_000,
);

// A reset between the Worker's last look and its write of the 101 goes unseen, and a busy machine can land one there.
test("a reset just after a silent origin's 101 is noticed at once", { retry: 3 }, async () => {
  const reset = { at: '101 sent', leg: 'client', how: 'resetAndDestroy' };
  const leftOver = await run(Array.from({ length: 15 }, (_, step) => ({ ...reset, micros: 100 * step })));
  expect(await until(leftOver, isEmpty, 4000)).toEqual([]);
});
