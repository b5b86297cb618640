// A Hono app for Deno or Node that has a gateway decide: `deno serve -A examples/remote-app.ts`.
import { env } from 'node:process';
import { rateLimit } from 'headgate/remote';
import { Hono } from 'hono';

const app = new Hono()
  .use(
    rateLimit({
      url: env.HEADGATE_URL ?? 'http://localhost:8787',
      token: env.SERVICE_TOKEN ?? '',
      policy: 'trading',
    }),
  )
  .all('*', (c) => c.json({ servedFor: c.get('rateLimit').caller?.account }));

export default app;
