// What `signed_keys` and `jwt` cost a caller who has been seen before.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { compare, HOT_KEY, printContests } from './compare.ts';
import { type Contender, startHeadgate } from './contenders.ts';
import { startOrigin } from './origin.ts';

/** The lane proves, so the first request proves the address and later ones keep that up. */
const ROUTES = [{ match: 'GET /open', lane: 'order' }];
const FROM = { 'cf-connecting-ip': '192.0.2.1' };
const AUDIENCE = 'bench';

interface Issuer {
  readonly url: string;
  tokenFor(tier: string): Promise<string>;
  close(): void;
}

async function startIssuer(): Promise<Issuer> {
  const header = { alg: 'ES256', kid: 'bench' };
  const { publicKey, privateKey } = await generateKeyPair(header.alg);
  const keySet = JSON.stringify({ keys: [{ ...(await exportJWK(publicKey)), ...header }] });
  const server = createServer((_request, response) =>
    response.setHeader('content-type', 'application/json').end(keySet),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/`;
  return {
    url,
    tokenFor: (tier) =>
      new SignJWT({ tier, iss: url, aud: AUDIENCE, sub: crypto.randomUUID() })
        .setProtectedHeader(header)
        .setExpirationTime('1h')
        .sign(privateKey),
    close: () => server.close().closeAllConnections(),
  };
}

async function startWithKeys(name: string, originUrl: string, policy: object): Promise<Contender> {
  const gateway = await startHeadgate(originUrl, { routes: ROUTES, ...policy });
  return { ...gateway, name, headersFor: (key) => ({ ...FROM, 'x-api-key': key }) };
}

async function startWithTokens(name: string, originUrl: string, issuer: Issuer): Promise<Contender> {
  const jwt = { jwks_url: issuer.url, issuer: issuer.url, audience: AUDIENCE, tier: 'claims.tier' };
  return {
    ...(await startHeadgate(originUrl, { routes: ROUTES, jwt })),
    name,
    keys: (tier, count) => Promise.all(Array.from({ length: count }, () => issuer.tokenFor(tier))),
    headersFor: (token) => ({ ...FROM, authorization: `Bearer ${token}` }),
  };
}

export async function benchCallers(): Promise<void> {
  const origin = await startOrigin();
  const issuer = await startIssuer();
  const all = [
    await startWithKeys('A plain key', origin.url, {}),
    await startWithKeys('A proven address', origin.url, { signed_keys: true }),
    await startWithTokens('A remembered token', origin.url, issuer),
  ];
  try {
    printContests(await compare(all, HOT_KEY));
  } finally {
    await Promise.all(all.map((contender) => contender.stop()));
    issuer.close();
    origin.close();
  }
}
