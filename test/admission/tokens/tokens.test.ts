import { UnsecuredJWT } from 'jose';
import { beforeEach, describe, expect, test } from 'vitest';
import { shortDigest } from '../../../src/engine/expressions/results.ts';
import { compilePolicy } from '../../../src/engine/policy/policy.ts';
import { expectReceived, ticked, useSockets } from '../../streams/sockets.ts';
import { HOUR, IN_NODE, limit, useGateway } from '../../support/gateway.ts';
import { inTurn, tally, times, until } from '../../support/http.ts';
import { newSigningKey, useIssuer } from '../../support/issuer.ts';

const gate = useGateway();
const issuer = useIssuer(gate);
const connect = useSockets(gate);

const policyWith = (jwt, rest) => ({
  tiers: { base: { limits: [limit(100, 60)] }, tiny: { limits: [limit(2, 60)] } },
  routes: [{ match: 'GET /open', public: true, limits: [limit(100, 60)] }],
  jwt: issuer.rules(jwt),
  ...rest,
});
const send = (token, { line, headers, key, ...options } = {}) =>
  gate.send(key, line, { ...options, headers: { authorization: `Bearer ${token}`, ...headers } });
const statusOf = async (token, options) => (await send(await token, options)).status;
const told = (name) => gate.origin.seen.at(-1).headers[`x-headgate-${name}`];
const down = (response) => response.writeHead(500).end();

beforeEach(() => gate.usePolicy(policyWith()));

describe('a good token', () => {
  test.each(['ES256', 'RS256', 'PS256', 'EdDSA'])('signed with %s needs no record', async (alg) => {
    issuer.keys = [await newSigningKey('k', alg)];
    const token = await issuer.sign();
    expect(await statusOf(token)).toBe(200);
    expect([told('account'), told('tier')]).toEqual(['jwt:ada', 'base']);
    expect(told('key-id')).toMatch(/^jwt_[\da-f]{24}$/);
    expect(gate.origin.seen[0].headers.authorization).toBe(`Bearer ${token}`);
    expect((await gate.counts()).queries).toBe(0);
  });

  test('gives the account and tier by its claims, which other expressions read too', async () => {
    const routes = [{ match: 'GET /heavy', cost: 'claims.weight' }];
    await gate.usePolicy(policyWith({ account: 'claims.org', tier: 'claims.plan' }, { routes }));
    const [ada, bob] = await times(2, (n) =>
      issuer.sign({ sub: `user${n}`, org: 7, plan: 'tiny', weight: 2 }),
    );
    expect(await statusOf(ada, { line: 'GET /heavy' })).toBe(200);
    expect([told('account'), told('tier')]).toEqual(['jwt:7', 'tiny']);
    expect(await statusOf(bob)).toBe(429);
    for (const plan of [undefined, 'no such tier']) {
      expect(await statusOf(issuer.sign({ org: 'other', plan }))).toBe(200);
      expect(told('tier')).toBe('base');
    }
  });

  test.each([
    [false, 200],
    [true, 429],
  ])("with share_accounts %s, meets a key's spent account with %i", async (share_accounts, status) => {
    const account = `desk 5% ${share_accounts}`;
    const key = await gate.keyUnder(policyWith({ share_accounts, tier: "'tiny'" }), {
      account,
      tier: 'tiny',
    });
    await inTurn(2, () => gate.send(key));
    expect(await statusOf(issuer.sign({ sub: account }))).toBe(status);
  });

  test('can be named in a dialect, on a route with no expression of its own', async () => {
    const dialect = { extends: 'standard', headers: { 'x-who': "account + ' ' + claims.aud" } };
    await gate.usePolicy(policyWith({}, { dialect }));
    expect((await send(await issuer.sign())).headers['x-who']).toBe('jwt:ada api');
  });

  test('has an account that stays text in a header', async () => {
    const accounts = await inTurn(3, async (index) => {
      await send(await issuer.sign({ sub: ['é\r\nx: y ', 'é', '%C3%A9'][index] }));
      return told('account');
    });
    expect(accounts).toEqual(['jwt:%C3%A9%0D%0Ax: y%20', 'jwt:%C3%A9', 'jwt:%25C3%25A9']);
  });

  test.each([[undefined], [['headers["x-api-key"]', 'headers.authorization.substring(7)']]])(
    'gives way to a key, with key_from %j',
    async (key_from) => {
      const key = await gate.keyUnder(policyWith({}, { key_from }));
      const token = await issuer.sign();
      await send(token, { key });
      expect(told('account')).toBe(key.account);
      expect(await statusOf(token, { key: 'no-such-key' })).toBe(401);
      await send(token);
      expect(told('account')).toBe('jwt:ada');
      expect(await statusOf(key.key)).toBe(200);
    },
  );

  test('need not name its key', async () => {
    issuer.keys = await times(3, () => newSigningKey());
    expect(await statusOf(issuer.sign({}, issuer.keys[2]))).toBe(200);
    expect(await statusOf(issuer.sign({}, await newSigningKey()))).toBe(401);
  });

  test('costs one object call once remembered, and ends when it expires', async () => {
    const token = await issuer.sign({ exp: gate.now / 1000 + 30 });
    await send(token);
    await gate.counts();
    await inTurn(5, () => send(token));
    expect(await gate.counts()).toMatchObject({ calls: 5, queries: 0 });
    await gate.advance(29_999);
    expect(await statusOf(token)).toBe(200);
    await gate.advance(1);
    expect((await send(token)).text).toContain('has expired');
  });

  test('reads its own usage, and reaches neither log nor storage', async () => {
    await gate.usePolicy(policyWith({ tier: "'missing'" }));
    const token = await issuer.sign();
    expect((await send(token, { line: 'GET /v1/keys/usage' })).json.account).toBe('jwt:ada');
    await send(`${token}x`);
    const object = `issuer:${shortDigest(issuer.url)}`;
    const stored = await gate.call('LIMITER', object, 'query', 'SELECT * FROM issuer_keys_v1');
    const kept = JSON.stringify([stored, await gate.logs()]);
    expect(kept).toContain('tier_missing');
    for (const part of token.split('.')) expect(kept).not.toContain(part);
  });
});

describe('a stream', () => {
  test.skipIf(IN_NODE)('outlives the token that opened it', async () => {
    const token = await issuer.sign({ exp: gate.now / 1000 + 5 });
    const { client, origin } = await connect(undefined, { token });
    await gate.counts();
    await gate.advance(18_000);
    await until(gate.counts, ({ objects }) => objects.includes('account:jwt:ada'));
    await ticked();
    client.send('still here');
    await expectReceived(origin, 1);
    expect((await connect(undefined, { token })).status).toBe(401);
  });

  test('that is held elsewhere outlives its token and its signing key, but no forgery passes for it', async () => {
    await gate.usePolicy(policyWith({}, { tiers: { base: { limits: [], messages: [limit(100, 1)] } } }));
    const key = await issuer.sign({ exp: gate.now / 1000 + 5 });
    const check = { key, bearer: true, method: 'GET', path: '/feed' };
    const { slot } = (await gate.admin('POST /streams/open', check)).json;
    issuer.keys = [await newSigningKey('second')];
    await gate.advance(25_000);
    await gate.useVars({});
    expect((await gate.admin('POST /streams/renew', { ...check, slot })).json.renewed).toBe(true);
    expect((await gate.admin('POST /streams/draw', { ...check, waiting: 1 })).json.admitted).toBe(1);
    expect((await gate.admin('POST /streams/open', check)).json.status).toBe(401);
    const forged = { ...check, slot, key: await issuer.sign({}, await newSigningKey('first')) };
    expect((await gate.admin('POST /streams/renew', forged)).json.code).toBe('API_KEY_INVALID');
  });
});

describe('a bad token', () => {
  const secret = () => ({
    kid: 'first',
    alg: 'HS256',
    privateKey: Buffer.from(JSON.stringify(issuer.keys[0].jwk)),
  });
  test.each([
    ['has expired', () => issuer.sign({ exp: gate.now / 1000 })],
    ['has no expiry', () => issuer.sign({ exp: undefined })],
    ['not valid yet', () => issuer.sign({ nbf: gate.now / 1000 + 60 })],
    ['another issuer', () => issuer.sign({ iss: 'https://other.test/' })],
    ['another audience', () => issuer.sign({ aud: ['web'] })],
    ['another audience', () => issuer.sign({ aud: undefined })],
    ['unsigned', () => new UnsecuredJWT({ sub: 'ada' }).encode()],
    ['algorithm', () => issuer.sign({}, secret())],
    ['not signed by', async () => issuer.sign({}, await newSigningKey('first'))],
    ['not signed by', async () => issuer.sign({}, await newSigningKey('first', 'RS256'))],
    ['malformed', () => 'eyJh.b.c'],
    ['no account', () => issuer.sign({ sub: undefined })],
    ['no account', () => issuer.sign({ sub: '' })],
    ['no account', () => issuer.sign({ sub: '\ud800' })],
    ['too long', () => issuer.sign({ sub: 'a'.repeat(253) })],
    ['more than 16384', () => issuer.sign({ padding: 'a'.repeat(13_000) })],
  ])('is told why: %s', async (reason, make) => {
    const response = await send(await make());
    expect([response.status, response.code]).toEqual([401, 'API_KEY_INVALID']);
    expect(response.text).toContain(reason);
    expect(gate.origin.seen).toEqual([]);
  });

  test("is refused on a public route too, unless it is another issuer's", async () => {
    const line = 'GET /open';
    expect(await statusOf(issuer.sign({ exp: 1 }), { line })).toBe(401);
    expect(await statusOf(issuer.sign({ iss: 'the origin' }), { line })).toBe(200);
    expect(told('account')).toBeUndefined();
  });
});

describe("the issuer's keys", () => {
  test('are fetched seldom, however many isolates see unknown key ids', async () => {
    const stranger = await newSigningKey();
    for (let round = 0; round < 6; round++) {
      const statuses = await times(20, async (n) =>
        send(await issuer.sign({}, { ...stranger, kid: `${round} ${n}` }), { isolate: `${n % 10}` }),
      );
      expect(tally(statuses)).toEqual({ 401: 20 });
      await gate.advance(10_000);
    }
    expect(issuer.fetches()).toBe(3);
  });

  test.each(['second', 'first'])('gain a new one, named %s, within a minute', async (kid) => {
    await send(await issuer.sign());
    issuer.keys = [await newSigningKey(kid)];
    const token = await issuer.sign();
    await gate.advance(19_999);
    expect(await statusOf(token)).toBe(401);
    await gate.advance(10_000);
    expect(await statusOf(token)).toBe(200);
  });

  test('lose one that is withdrawn, and so do the tokens remembered under it', async () => {
    const token = await issuer.sign();
    await send(token);
    issuer.keys = [await newSigningKey('second')];
    await gate.advance(300_000);
    expect(
      await until(
        () => statusOf(token),
        (status) => status === 401,
      ),
    ).toBe(401);
  });

  test.each([
    ['fails', down],
    ['hangs', () => {}],
    ['sends a page', (response) => response.end('<html>')],
    ['sends no keys', (response) => response.end('{"keys":[]}')],
    ['sends too much', (response) => response.end(`{"keys":[{"kty":"${'a'.repeat(300_000)}"}]}`)],
  ])('stand in a cold isolate and object while it %s', async (_, fault) => {
    await send(await issuer.sign());
    issuer.fault = fault;
    await gate.advance(72 * HOUR);
    // An eviction would wait 4 s, for the timeout of the object's last fetch.
    await expect(gate.call('LIMITER', `issuer:${shortDigest(issuer.url)}`, 'crash')).rejects.toThrow();
    expect(await statusOf(issuer.sign(), { isolate: 'cold' })).toBe(200);
    expect(issuer.fetches()).toBe(2);
  });

  test('give 503 while none are known, until the issuer is back', async () => {
    issuer.fault = down;
    const token = await issuer.sign();
    const responses = await times(10, () => send(token));
    expect(tally(responses)).toEqual({ 503: 10 });
    expect(responses[0].headers['retry-after']).toBe('1');
    expect(issuer.fetches()).toBe(1);
    issuer.fault = undefined;
    await gate.advance(5000);
    expect(await statusOf(token)).toBe(200);
  });

  test('are fetched by the isolate if the object cannot', async () => {
    await gate.fail({ issuerKeys: true });
    expect(tally(await times(10, async (n) => send(await issuer.sign({ sub: `${n}` }))))).toEqual({
      200: 10,
    });
    expect(issuer.fetches()).toBe(1);
  });
});

test.each([
  [{ jwks_url: 'http://id.example.com/keys' }, 'loopback only'],
  [{ jwks_url: 'http://127.0.0.1.example.com/keys' }, 'loopback only'],
  [{ jwks_url: 'https://a:b@id.example.com/keys' }, 'without a password'],
  [{ issuer: undefined }, 'issuer'],
  [{ audience: undefined }, 'audience'],
  [{ account: 'headers.account' }, 'here there are claims'],
])('a policy with %j is refused', (jwt, message) => {
  expect(() => compilePolicy(policyWith(jwt))).toThrow(message);
});
