import type { Row } from '../row.ts';
import { DECLINED, FULL, NOBODY, OK, policyOf, STRANGERS, TICKER, tierLeft, trading } from '../terms.ts';

const INVALID = 'API_KEY_INVALID';
const IN_HEADER = { send: 'POST /data', headers: { 'x-assertion': '{token}' } };
const FROM_HEADER = { jwt: { token_from: "headers['x-assertion']" } };
const ISSUERS = ['https://id.test/', 'https://sts.test/'];

/** The token beside the key keeps the first order from proving its address, and the second proves it. */
const besideKey = (name, token_from, placed): Row => ({
  name: `a key with a token in ${name} proves nothing`,
  policy: trading(9, { signed_keys: true, jwt: { issuer: ISSUERS, token_from } }),
  steps: [
    {
      send: 'POST /orders',
      ...placed,
      as: { key: {}, token: { iss: ISSUERS[1] } },
      outcome: OK,
      proves: false,
    },
    { send: 'POST /data', answer: DECLINED, outcome: OK, left: {} },
    { send: 'POST /orders', outcome: OK, proves: true, left: tierLeft(8) },
  ],
});

export const ROWS: Row[] = [
  {
    name: 'require stands in the place of an audience',
    policy: policyOf(5, [], { jwt: { audience: undefined, require: "claims.client_id == 'app'" } }),
    steps: [
      {
        send: 'POST /data',
        as: { token: { aud: undefined, client_id: 'app' } },
        outcome: OK,
        left: tierLeft(4),
      },
      { send: 'POST /data', as: { token: { client_id: 'another' } }, outcome: INVALID },
      { send: 'POST /data', as: { token: {} }, outcome: INVALID },
    ],
  },
  {
    name: 'a token must meet both require and the audience',
    policy: policyOf(5, [], { jwt: { require: 'claims.verified' } }),
    steps: [
      { send: 'POST /data', as: { token: { verified: true } }, outcome: OK },
      { send: 'POST /data', as: { token: { verified: true, aud: 'another' } }, outcome: INVALID },
      { send: 'POST /data', as: { token: { verified: 'true' } }, outcome: INVALID },
    ],
  },
  {
    name: "an issuer's names share its accounts, and none of them is a stranger's",
    policy: policyOf(2, [TICKER], { ...STRANGERS, jwt: { issuer: ISSUERS } }),
    steps: [
      { send: 'POST /data', as: { token: {} }, outcome: OK, left: tierLeft(1) },
      { send: 'POST /data', as: { token: { iss: ISSUERS[1] } }, outcome: OK, left: tierLeft(0) },
      { send: 'POST /data', as: { token: { iss: 'https://another.test/' } }, outcome: INVALID },
      { send: 'POST /ticker', as: { token: { iss: ISSUERS[1], exp: 1 } }, outcome: INVALID },
    ],
  },
  {
    name: 'a token is found in a header, and a key still wins',
    policy: policyOf(2, [TICKER], { ...STRANGERS, ...FROM_HEADER }),
    caller: { token: {} },
    steps: [
      { ...IN_HEADER, outcome: OK, left: tierLeft(1) },
      { ...IN_HEADER, as: { key: { tier: 'pro' }, token: { exp: 1 } }, outcome: OK, left: tierLeft(49) },
      { ...IN_HEADER, as: { token: { exp: 1 } }, outcome: INVALID },
      { ...IN_HEADER, outcome: OK, left: tierLeft(0) },
      { ...IN_HEADER, outcome: FULL },
      { send: 'POST /ticker', as: NOBODY, outcome: OK, left: { 'address-60s': 0 } },
    ],
  },
  {
    name: 'token_from takes the place of the bearer token',
    policy: policyOf(2, [], FROM_HEADER),
    caller: { token: {} },
    steps: [
      { send: 'POST /data', headers: { authorization: 'Bearer {token}' }, outcome: 'API_KEY_REQUIRED' },
      { ...IN_HEADER, headers: { ...IN_HEADER.headers, authorization: 'Bearer eyA.b.c' }, outcome: OK },
    ],
  },
  {
    name: 'a token is found in any listed place, and two different ones are refused',
    policy: policyOf(5, [], { jwt: { token_from: ['headers.authorization', 'query.access_token'] } }),
    caller: { token: {} },
    steps: [
      { send: 'POST /data', outcome: OK, left: tierLeft(4) },
      { send: 'POST /data?access_token={token}', outcome: OK, left: tierLeft(3) },
      {
        send: 'POST /data?access_token=eyA.b.c',
        headers: { authorization: 'Bearer {token}' },
        outcome: INVALID,
      },
      { send: 'POST /data?access_token={token}&access_token=other', outcome: INVALID },
    ],
  },
  {
    name: 'a token is found in the body, in a place that may hold a key too',
    policy: policyOf(5, [], { key_from: 'body.auth', jwt: { token_from: 'body.auth' } }),
    caller: { token: {} },
    steps: [
      { send: 'POST /data', body: { auth: '{token}' }, outcome: OK, left: tierLeft(4) },
      { send: 'POST /data', body: { auth: 'a-key-that-was-never-made' }, as: NOBODY, outcome: INVALID },
    ],
  },
  besideKey('a header', FROM_HEADER.jwt.token_from, { headers: IN_HEADER.headers }),
  besideKey('the query', 'query.jwt', { send: 'POST /orders?jwt={token}' }),
  besideKey('the body', 'body.jwt', { body: { jwt: '{token}' } }),
];
