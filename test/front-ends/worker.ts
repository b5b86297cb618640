// The gateway and an app behind `rateLimit`, on the same objects, with a policy and a clock that the rig sets.
import { Hono } from 'hono';
import { createGateway, rateLimit } from '../../src/index.ts';

export { Governor, Limiter, Switchboard, Usage } from '../../src/index.ts';

const MAX_WAITS = 5000;
const settings = { now: Date.now(), policy: undefined };
let callsUnderWay = 0;

// Locally, objects share the Worker's isolate, and so its clock.
Date.now = () => settings.now;

const gateway = createGateway();
const app = new Hono().use(rateLimit()).all('*', (c) => fetch(c.env.ORIGIN_URL));

function countingCalls(stub) {
  const call = async (method, args) => {
    callsUnderWay++;
    try {
      return await stub[method](...args);
    } finally {
      callsUnderWay--;
    }
  };
  return new Proxy(
    {},
    {
      get:
        (_, method) =>
        (...args) =>
          call(method, args),
    },
  );
}

/** A cost is settled, and an exit counted, after the response. The next request must find that done. */
async function finishCalls() {
  for (let waits = 0; callsUnderWay > 0; waits++) {
    if (waits === MAX_WAITS) throw new Error('A call to a limiter never ended.');
    await scheduler.wait(1);
  }
}

export default {
  async fetch(request, env, context) {
    await finishCalls();
    if (request.url.endsWith('/__test/set'))
      return Response.json(Object.assign(settings, await request.json()));
    const LIMITER = { getByName: (...args) => countingCalls(env.LIMITER.getByName(...args)) };
    const served = request.headers.has('x-test-middleware') ? app : gateway;
    return served.fetch(request, { ...env, LIMITER, POLICY: settings.policy }, context);
  },
};
