import { expect, test } from 'vitest';
import { send } from '../../src/http/forward.ts';

test.each(['/bot/a-secret/me', '/me?apiKey=a-secret'])(
  "a failure's reason does not quote %s",
  async (target) => {
    const fetcher = { fetch: ({ url }) => Promise.reject(new Error(`Cannot load ${url} just now`)) };
    const request = new Request(`https://origin.test${target}`);
    const { reason } = await send(request, { fetcher, timeoutMs: 1000 });
    expect(reason).toBe('Cannot load https://origin.test just now');
  },
);

test("Cloudflare's error page is a failure through a relay too, unless the origin is bound", async () => {
  const relay = {
    fetch: async () => new Response('', { status: 403, headers: { 'cf-error-type': '1003' } }),
  };
  const through = (fetcher) =>
    send(new Request('https://origin.test/ws'), { fetcher, relay, timeoutMs: 1000 });
  expect(await through(undefined)).toMatchObject({ refusal: { code: 'ORIGIN_UNREACHABLE' } });
  expect(await through({})).toMatchObject({ status: 403 });
});
