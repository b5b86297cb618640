// A Hono app on Workers with its own authentication. It needs one Durable Object binding, LIMITER.
import { definePolicy, rateLimit } from 'headgate';
import { Hono } from 'hono';

export { Limiter } from 'headgate';

const policy = definePolicy({ extends: 'trading', default_tier: 'pro' });

const app = new Hono()
  // Stands in for real authentication: a session, a JWT, a client certificate.
  .use(rateLimit({ policy, identify: (c) => toIdentity(c.req.header('x-demo-user')) }))
  .post('/v1/orders', (c) => c.json({ placedFor: c.get('rateLimit').caller?.account }, 201));

function toIdentity(user: string | undefined): { account: string } | undefined {
  return user ? { account: user } : undefined;
}

export default app;
