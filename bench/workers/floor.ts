// The floor: a proxy that makes one empty object call. No exact limiter can do less.
import { DurableObject } from 'cloudflare:workers';
import { Hono } from 'hono';
import { countCall, withCounts } from './meter.ts';
import { pass } from './pass.ts';

export class Limiter extends DurableObject {
  admit(): void {
    countCall();
  }
}

const app = new Hono<{ Bindings: { LIMITER: DurableObjectNamespace<Limiter>; ORIGIN_URL: string } }>();
app.all('*', async (c) => {
  await c.env.LIMITER.getByName(c.req.header('x-api-key') ?? '').admit();
  return pass(c.req.raw, c.env.ORIGIN_URL);
});

export default withCounts(app);
