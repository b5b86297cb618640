import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { expect } from 'vitest';
import { admittedUntilRefused, spend } from './counters.ts';

export const jwtRules = (origin) => ({
  jwks_url: `${origin.url}/jwks.json`,
  issuer: 'https://id.test/',
  audience: 'api',
  tier: 'claims.plan',
});

const sendToken = (gate, token) =>
  gate.send(undefined, undefined, { headers: { authorization: `Bearer ${token}` } });

export const issuerKeys = {
  name: "an issuer's keys serve while it is down, and a token's account keeps its count",
  async store(gate) {
    const { privateKey, publicKey } = await generateKeyPair('ES256');
    const { issuer: iss, audience: aud } = gate.policy.jwt;
    const token = await new SignJWT({
      iss,
      aud,
      sub: 'ada',
      plan: 'small',
      exp: Math.ceil(gate.now / 1000) + 3600,
    })
      .setProtectedHeader({ alg: 'ES256', kid: 'first' })
      .sign(privateKey);
    gate.origin.jwks = JSON.stringify({ keys: [{ ...(await exportJWK(publicKey)), kid: 'first' }] });
    await spend(1, () => sendToken(gate, token));
    gate.origin.jwks = undefined;
    return token;
  },
  verify: async (gate, token) => expect(await admittedUntilRefused(() => sendToken(gate, token))).toBe(2),
};
