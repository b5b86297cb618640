// One table for every front end. `row.ts` says what a row may hold.
// Send a POST without headers or a body where the case allows it, so that gRPC and replay see the row too.
import type { Row } from './row.ts';

const perMinute = (requests, rest = {}) => ({ requests, window_seconds: 60, ...rest });
/** A policy whose default tier admits so many requests a minute. */
const policyOf = (requests, routes = [], rest = {}, tier = {}) => ({
  tiers: { base: { limits: [perMinute(requests)], ...tier }, pro: { limits: [perMinute(50)] } },
  routes,
  ...rest,
});
const tierLeft = (remaining) => ({ 'tier-60s': remaining });

const OK = 'admitted';
const FULL = 'RATE_LIMIT_EXCEEDED';
const NOBODY = {};
const OTHER_KEY = { key: { name: 'other' } };
const ELSEWHERE = '198.51.100.1';
const [DECLINED, REJECTED] = [{ status: 400 }, { status: 401 }];

const ORDER = { name: 'order', match: 'POST /orders', lane: 'order' };
const CANCEL = { name: 'cancel', match: ['POST /cancel', 'DELETE /orders'], lane: 'cancel' };
const HEARTBEAT = { name: 'heartbeat', match: 'POST /heartbeat', lane: 'priority', limits: [perMinute(2)] };
const TICKER = { name: 'ticker', match: 'POST /ticker', public: true };
const BATCH = { name: 'batch', match: 'POST /batch', batch: true };
const STRANGERS = { anonymous: { limits: [perMinute(1)] } };

const trading = (requests, rest = {}) =>
  policyOf(requests, [ORDER, CANCEL, HEARTBEAT], rest, { cancel_reserve: [perMinute(1)] });

const LIMITS: Row[] = [
  {
    name: "a tier's limit refuses when it is full, until its window has passed",
    policy: policyOf(2, [{ name: 'data', match: 'POST /data' }]),
    steps: [
      { send: 'POST /data', outcome: OK, route: 'data', lane: 'standard', cost: 1, left: tierLeft(1) },
      { send: 'POST /data', outcome: OK, left: tierLeft(0) },
      { waitSeconds: 59 },
      { send: 'POST /data', outcome: FULL, route: 'data', left: tierLeft(0) },
      { waitSeconds: 2 },
      { send: 'POST /data', outcome: OK, left: tierLeft(1) },
    ],
  },
  {
    name: "a request that its route's limit refuses spends none of the tier",
    policy: policyOf(2, [{ name: 'report', match: 'POST /report', limits: [perMinute(1)] }]),
    steps: [
      { send: 'POST /report', outcome: OK, left: { 'tier-60s': 1, 'route-60s': 0 } },
      { send: 'POST /report', outcome: FULL, route: 'report' },
      { send: 'POST /data', outcome: OK, left: tierLeft(0) },
    ],
  },
  {
    name: 'a bucket admits its burst, and then its rate',
    policy: { tiers: { base: { limits: [{ requests: 1, window_seconds: 10, burst: 2 }] } } },
    steps: [
      { send: 'POST /data', outcome: OK },
      { send: 'POST /data', outcome: OK },
      { send: 'POST /data', outcome: FULL },
      { waitSeconds: 11 },
      { send: 'POST /data', outcome: OK },
      { send: 'POST /data', outcome: FULL },
    ],
  },
  {
    name: 'an unlisted route needs a key, and spends the tier',
    policy: trading(1),
    steps: [
      { send: 'POST /unlisted', as: NOBODY, outcome: 'API_KEY_REQUIRED' },
      { send: 'POST /unlisted', outcome: OK, route: '(unlisted)', lane: 'standard', left: tierLeft(0) },
      { send: 'POST /orders', outcome: FULL },
    ],
  },
  {
    name: 'HEAD is on the route of GET',
    policy: policyOf(5, [{ name: 'book', match: 'GET /book', limits: [perMinute(1)] }]),
    steps: [
      { send: 'HEAD /book', outcome: OK, route: 'book' },
      { send: 'GET /book', outcome: FULL, route: 'book' },
    ],
  },
];

const CALLERS: Row[] = [
  {
    name: 'a missing key is refused in every lane',
    policy: trading(5),
    caller: NOBODY,
    steps: [
      { send: 'POST /orders', outcome: 'API_KEY_REQUIRED', route: 'order', left: {} },
      { send: 'POST /cancel', outcome: 'API_KEY_REQUIRED', route: 'cancel' },
      { send: 'POST /heartbeat', outcome: 'API_KEY_REQUIRED', route: 'heartbeat' },
    ],
  },
  {
    name: 'an unknown key is refused, on a public route too',
    policy: policyOf(5, [TICKER]),
    caller: { key: 'unknown' },
    steps: [
      { send: 'POST /data', outcome: 'API_KEY_INVALID', left: {} },
      { send: 'POST /ticker', outcome: 'API_KEY_INVALID' },
    ],
  },
  {
    name: 'a public route counts strangers by address, and a key by its tier',
    policy: policyOf(5, [TICKER], STRANGERS),
    caller: NOBODY,
    steps: [
      { send: 'POST /ticker', outcome: OK, route: 'ticker', left: { 'address-60s': 0 } },
      { send: 'POST /ticker', outcome: FULL, route: 'ticker' },
      { send: 'POST /ticker', from: ELSEWHERE, outcome: OK },
      { send: 'POST /ticker', as: { key: {} }, outcome: OK, left: tierLeft(4) },
    ],
  },
  {
    name: 'strangers in one IPv6 network count as one',
    policy: policyOf(5, [TICKER], STRANGERS),
    caller: NOBODY,
    steps: [
      { send: 'POST /ticker', from: '2001:db8:0:1::1', outcome: OK },
      { send: 'POST /ticker', from: '2001:db8:0:2::2', outcome: FULL },
      { send: 'POST /ticker', from: '2001:db8:1::1', outcome: OK },
    ],
  },
  {
    name: 'each account has the limits of its own tier',
    policy: policyOf(1),
    steps: [
      { send: 'POST /data', outcome: OK, left: tierLeft(0) },
      { send: 'POST /data', as: { key: { tier: 'pro' } }, outcome: OK, left: tierLeft(49) },
    ],
  },
  {
    name: 'a key is held to its lanes',
    policy: trading(5),
    caller: { key: { lanes: ['standard', 'cancel'] } },
    steps: [
      { send: 'POST /orders', outcome: 'LANE_NOT_ALLOWED' },
      { send: 'POST /cancel', outcome: OK },
      { send: 'POST /data', outcome: OK, left: tierLeft(4) },
    ],
  },
  {
    name: 'a key is held to its addresses',
    policy: trading(5),
    caller: { key: { allowed_addresses: ['192.0.2.0/24'] } },
    steps: [
      { send: 'POST /data', from: ELSEWHERE, outcome: 'ADDRESS_NOT_ALLOWED' },
      { send: 'POST /cancel', from: ELSEWHERE, outcome: 'ADDRESS_NOT_ALLOWED' },
      { send: 'POST /data', outcome: OK, left: tierLeft(4) },
    ],
  },
  {
    name: 'a token names its account and its tier',
    policy: policyOf(1, [], { jwt: { tier: 'claims.plan' } }),
    caller: { token: { sub: 'ada' } },
    steps: [
      { send: 'POST /data', outcome: OK, left: tierLeft(0) },
      { send: 'POST /data', outcome: FULL },
      { send: 'POST /data', as: { token: { sub: 'lin', plan: 'pro' } }, outcome: OK, left: tierLeft(49) },
    ],
  },
  {
    name: 'a token that has expired, or is for another audience, is refused',
    policy: policyOf(1, [], { jwt: {} }),
    steps: [
      { send: 'POST /data', as: { token: { exp: 1 } }, outcome: 'API_KEY_INVALID' },
      { send: 'POST /data', as: { token: { aud: 'another' } }, outcome: 'API_KEY_INVALID' },
    ],
  },
  {
    name: "another issuer's token is a stranger's on a public route",
    policy: policyOf(5, [TICKER], { ...STRANGERS, jwt: {} }),
    caller: { token: { iss: 'https://another.test/' } },
    steps: [
      { send: 'POST /ticker', outcome: OK, left: { 'address-60s': 0 } },
      { send: 'POST /data', outcome: 'API_KEY_INVALID' },
    ],
  },
  {
    name: 'a key wins over a token beside it',
    policy: policyOf(5, [], { jwt: {} }),
    steps: [
      { send: 'POST /data', as: { key: {}, token: { exp: 1 } }, outcome: OK, left: tierLeft(4) },
      { send: 'POST /data', outcome: OK, left: tierLeft(3) },
    ],
  },
];

const LANES: Row[] = [
  {
    name: 'an exempt route spends nothing, and still needs a key',
    policy: policyOf(1, [{ name: 'time', match: 'POST /time', lane: 'exempt' }]),
    steps: [
      { send: 'POST /time', outcome: OK, route: 'time', lane: 'exempt', left: {} },
      { send: 'POST /data', outcome: OK, left: tierLeft(0) },
      { send: 'POST /time', outcome: OK },
      { send: 'POST /time', as: NOBODY, outcome: 'API_KEY_REQUIRED' },
    ],
  },
  {
    name: 'a cancel has its reserve once orders have emptied the tier',
    policy: trading(1),
    steps: [
      { send: 'POST /orders', outcome: OK, route: 'order', lane: 'order' },
      { send: 'POST /orders', outcome: FULL },
      { send: 'POST /cancel', outcome: OK, route: 'cancel', lane: 'cancel' },
      { send: 'POST /cancel', outcome: FULL, route: 'cancel' },
    ],
  },
  {
    name: 'a cancel spends the tier once the reserve is empty',
    policy: trading(1),
    steps: [
      { send: 'POST /cancel', outcome: OK },
      { send: 'POST /cancel', outcome: OK },
      { send: 'POST /orders', outcome: FULL },
    ],
  },
  {
    name: 'the priority lane spends only its own limits',
    policy: trading(1),
    steps: [
      { send: 'POST /heartbeat', outcome: OK, lane: 'priority', left: { 'route-60s': 1 } },
      { send: 'POST /orders', outcome: OK, left: tierLeft(0) },
      { send: 'POST /heartbeat', outcome: OK },
      { send: 'POST /heartbeat', outcome: FULL, route: 'heartbeat' },
    ],
  },
  {
    name: 'the kill switch stops only orders, and charges them nothing',
    policy: trading(5),
    steps: [
      { killSwitch: true },
      { send: 'POST /orders', outcome: 'KILL_SWITCH_ACTIVE' },
      { send: 'POST /cancel', outcome: OK },
      { send: 'POST /heartbeat', outcome: OK },
      { send: 'POST /data', outcome: OK, left: tierLeft(4) },
      { killSwitch: false },
      { send: 'POST /orders', outcome: OK, left: tierLeft(3) },
    ],
  },
];

/** Orders and cancels at one path, told apart by a condition. */
const cancelsWhen = (when) =>
  policyOf(
    1,
    [
      { ...CANCEL, match: 'POST /exchange', when },
      { ...ORDER, match: 'POST /exchange' },
    ],
    {},
    { cancel_reserve: [perMinute(5)] },
  );

const CONDITIONS: Row[] = [
  {
    name: 'a condition reads the query',
    policy: cancelsWhen("query.type == 'cancel'"),
    steps: [
      { send: 'POST /exchange', outcome: OK, route: 'order', lane: 'order' },
      { send: 'POST /exchange?type=order', outcome: FULL, route: 'order' },
      { send: 'POST /exchange?type=cancel', outcome: OK, route: 'cancel', lane: 'cancel' },
      { send: 'POST /exchange?type=cancel&type=order', outcome: 'INVALID_BODY' },
    ],
  },
  {
    name: 'a condition reads a header',
    policy: cancelsWhen("headers['x-action'] == 'cancel'"),
    steps: [
      { send: 'POST /exchange', outcome: OK, route: 'order' },
      { send: 'POST /exchange', headers: { 'x-action': 'order' }, outcome: FULL, route: 'order' },
      { send: 'POST /exchange', headers: { 'x-action': 'cancel' }, outcome: OK, route: 'cancel' },
    ],
  },
  {
    name: 'a condition reads the body',
    policy: cancelsWhen("body.type == 'cancel'"),
    steps: [
      { send: 'POST /exchange', body: {}, outcome: OK, route: 'order' },
      { send: 'POST /exchange', body: { type: 'order' }, outcome: FULL, route: 'order' },
      { send: 'POST /exchange', body: { type: 'cancel' }, outcome: OK, route: 'cancel' },
      { send: 'POST /exchange', body: { Type: 'cancel' }, outcome: 'INVALID_BODY' },
    ],
  },
  {
    name: 'the kill switch goes by the route that a condition chose',
    policy: cancelsWhen("body.type == 'cancel'"),
    steps: [
      { killSwitch: true },
      { send: 'POST /exchange', body: { type: 'order' }, outcome: 'KILL_SWITCH_ACTIVE' },
      { send: 'POST /exchange', body: { type: 'cancel' }, outcome: OK },
    ],
  },
];

const COSTS: Row[] = [
  {
    name: 'a request needs room for its whole cost',
    policy: policyOf(5, [{ name: 'report', match: 'POST /report', cost: 3 }]),
    steps: [
      { send: 'POST /report', outcome: OK, cost: 3, left: tierLeft(2) },
      { send: 'POST /report', outcome: FULL, route: 'report' },
      { send: 'POST /data', outcome: OK, left: tierLeft(1) },
    ],
  },
  {
    name: 'a cost is worked out from the query',
    policy: policyOf(9, [{ match: 'GET /depth', cost: "int(query.?levels.orValue('1'))" }]),
    steps: [
      { send: 'GET /depth?levels=4', outcome: OK, cost: 4, left: tierLeft(5) },
      { send: 'GET /depth?levels=many', outcome: 'INVALID_BODY' },
      { send: 'GET /depth', outcome: OK, cost: 1, left: tierLeft(4) },
      { send: 'GET /depth?levels=5', outcome: FULL },
    ],
  },
  {
    name: 'a cost is worked out from the body',
    policy: policyOf(9, [{ match: 'POST /chat', cost: 'body.most' }]),
    steps: [
      { send: 'POST /chat', body: {}, outcome: 'INVALID_BODY' },
      { send: 'POST /chat', body: { most: 4 }, outcome: OK, cost: 4, left: tierLeft(5) },
    ],
  },
  {
    name: 'a cost that no wait would admit is too high',
    policy: policyOf(5, [{ name: 'report', match: 'POST /report', cost: 6 }]),
    steps: [
      { send: 'POST /report', outcome: 'COST_TOO_HIGH', route: 'report' },
      { send: 'POST /data', outcome: OK, left: tierLeft(4) },
    ],
  },
  {
    name: 'routes share a budget, each at its own cost',
    policy: policyOf(
      9,
      [
        { name: 'light', match: 'POST /light', spends: { weight: 1 } },
        { name: 'heavy', match: 'POST /heavy', spends: { weight: 4 } },
      ],
      { budgets: { weight: [perMinute(6)] } },
    ),
    steps: [
      { send: 'POST /heavy', outcome: OK, left: { 'tier-60s': 8, 'weight-60s': 2 } },
      { send: 'POST /heavy', outcome: FULL, route: 'heavy' },
      { send: 'POST /light', outcome: OK, left: { 'tier-60s': 7, 'weight-60s': 1 } },
    ],
  },
  {
    name: '`by` counts each value of a parameter apart',
    policy: policyOf(9, [{ match: 'POST /book/:market', limits: [perMinute(1, { by: 'params.market' })] }]),
    steps: [
      { send: 'POST /book/btc', outcome: OK },
      { send: 'POST /book/eth', outcome: OK },
      { send: 'POST /book/BTC', outcome: FULL },
    ],
  },
  {
    name: '`by` counts bodies that have no value together',
    policy: policyOf(9, [{ match: 'POST /book', limits: [perMinute(1, { by: 'body.market' })] }]),
    steps: [
      { send: 'POST /book', body: { market: 'btc' }, outcome: OK },
      { send: 'POST /book', body: {}, outcome: OK },
      { send: 'POST /book', body: { side: 'buy' }, outcome: FULL },
    ],
  },
  {
    name: 'a final cost is settled from the status',
    policy: policyOf(5, [
      { match: 'POST /report', cost: { estimate: 3, final: 'response.status == 200 ? 3 : 0' } },
    ]),
    steps: [
      { send: 'POST /report', answer: { status: 500 }, outcome: OK, cost: 3, left: tierLeft(2) },
      { send: 'POST /report', outcome: OK, left: tierLeft(2) },
      { send: 'POST /report', outcome: FULL },
    ],
  },
  {
    name: 'a final cost is settled from the body, and may overdraw a limit',
    policy: policyOf(9, [
      { match: 'POST /chat', cost: { estimate: 'body.most', final: 'response.body.used' } },
    ]),
    steps: [
      {
        send: 'POST /chat',
        body: { most: 8 },
        answer: { body: { used: 2 } },
        outcome: OK,
        left: tierLeft(1),
      },
      {
        send: 'POST /chat',
        body: { most: 1 },
        answer: { body: { used: 20 } },
        outcome: OK,
        left: tierLeft(6),
      },
      { send: 'POST /data', outcome: FULL },
    ],
  },
];

const BATCHES: Row[] = [
  {
    name: 'a batch costs one, up to max_batch entries',
    policy: policyOf(5, [BATCH], {}, { max_batch: 2 }),
    steps: [
      { send: 'POST /batch', body: [1, 2, 3], outcome: 'BATCH_TOO_LARGE', route: 'batch' },
      { send: 'POST /batch', body: [1, 2], outcome: OK, cost: 1, left: tierLeft(4) },
    ],
  },
  {
    name: 'a batch that costs its items is admitted whole or not at all',
    policy: policyOf(5, [{ ...BATCH, cost: 'items' }]),
    steps: [
      { send: 'POST /batch', body: [1, 2, 3], outcome: OK, cost: 'items', left: tierLeft(2) },
      { send: 'POST /batch', body: [1, 2, 3], outcome: FULL, route: 'batch' },
      { send: 'POST /batch', body: [1, 2], outcome: OK, left: tierLeft(0) },
    ],
  },
  {
    name: 'a batch must hold a list',
    policy: policyOf(5, [{ ...BATCH, cost: 'items' }]),
    steps: [
      { send: 'POST /batch', body: { orders: 2 }, outcome: 'INVALID_BODY' },
      { send: 'POST /batch', body: { orders: [1, 2] }, outcome: OK, left: tierLeft(3) },
    ],
  },
  {
    name: "an expression counts a batch's entries",
    policy: policyOf(
      5,
      [{ ...BATCH, batch: 'size(body.action.orders)', cost: 'items' }],
      {},
      { max_batch: 2 },
    ),
    steps: [
      { send: 'POST /batch', body: { action: { orders: [1, 2, 3] } }, outcome: 'BATCH_TOO_LARGE' },
      { send: 'POST /batch', body: { action: { orders: [1, 2] } }, outcome: OK, left: tierLeft(3) },
    ],
  },
];

const READINGS: Row[] = [
  {
    name: 'no spelling of a path slips past its limit',
    policy: policyOf(9, [{ ...ORDER, limits: [perMinute(1)] }]),
    steps: [
      { send: 'POST /orders', outcome: OK },
      { send: 'POST /ORDERS/', outcome: FULL, route: 'order' },
      { send: 'POST //%6frders', outcome: FULL, route: 'order' },
      { send: 'POST /data/../orders', outcome: FULL, route: 'order' },
    ],
  },
  {
    name: "a format suffix does not slip past a route's limit",
    policy: policyOf(9, [{ ...ORDER, limits: [perMinute(1)] }]),
    steps: [
      { send: 'POST /orders.json', outcome: OK, lane: 'order' },
      { send: 'POST /orders', outcome: FULL },
    ],
  },
  {
    name: 'a path with several readings gets no privileged lane',
    policy: trading(1),
    steps: [
      { send: 'POST /heartbeat;v=1', outcome: OK, lane: 'standard', left: { 'tier-60s': 0, 'route-60s': 1 } },
      { send: 'POST /heartbeat/..%2Forders', outcome: FULL, lane: 'order' },
      { send: 'POST /heartbeat', outcome: OK, left: { 'route-60s': 0 } },
    ],
  },
  {
    name: 'a path is public only if all its readings are',
    policy: policyOf(5, [{ ...TICKER, match: 'POST /ticker/*' }, ORDER]),
    caller: NOBODY,
    steps: [
      { send: 'POST /ticker/btc', outcome: OK },
      { send: 'POST /ticker/..%2Forders', outcome: 'API_KEY_REQUIRED' },
    ],
  },
  {
    name: 'X-Original-URL makes an order of a heartbeat',
    policy: trading(1),
    steps: [
      { send: 'POST /heartbeat', headers: { 'x-original-url': '/orders' }, outcome: OK, lane: 'order' },
      { send: 'POST /orders', outcome: FULL },
      { killSwitch: true },
      { send: 'POST /heartbeat', headers: { 'x-original-url': '/orders' }, outcome: 'KILL_SWITCH_ACTIVE' },
    ],
  },
  {
    name: 'X-HTTP-Method-Override makes an order of a cancel',
    policy: trading(1),
    steps: [
      { send: 'DELETE /orders', headers: { 'x-http-method-override': 'POST' }, outcome: OK, lane: 'order' },
      { send: 'POST /orders', outcome: FULL },
    ],
  },
  {
    name: '_method makes an order of a cancel',
    policy: trading(1),
    steps: [
      { send: 'DELETE /orders?_method=POST', outcome: OK, lane: 'order', left: tierLeft(0) },
      { send: 'POST /orders', outcome: FULL },
      { send: 'DELETE /orders', outcome: OK, lane: 'cancel' },
    ],
  },
];

/** One request a minute for all callers, in a budget that orders and cancels spend. */
const sharing = (per) =>
  policyOf(
    2,
    [ORDER, CANCEL].map((route) => ({ ...route, spends: { all: 1 } })),
    { budgets: { all: [perMinute(1, { per })] } },
  );

const SHARED_LIMITS: Row[] = [
  {
    name: "a limit per address refuses only that address, and gives the caller's charge back",
    policy: sharing('address'),
    steps: [
      { send: 'POST /orders', outcome: OK, left: { 'tier-60s': 1, 'all-60s': 0 } },
      { send: 'POST /orders', outcome: FULL, route: 'order' },
      { send: 'POST /orders', from: ELSEWHERE, outcome: OK, left: { 'tier-60s': 0, 'all-60s': 0 } },
    ],
  },
  {
    name: 'a limit per address counts all its keys together',
    policy: sharing('address'),
    steps: [
      { send: 'POST /orders', outcome: OK },
      { send: 'POST /orders', as: OTHER_KEY, outcome: FULL },
    ],
  },
  {
    name: 'a limit per gateway refuses orders from anywhere, and passes cancels',
    policy: sharing('gateway'),
    steps: [
      { send: 'POST /orders', outcome: OK },
      { send: 'POST /orders', from: ELSEWHERE, outcome: FULL, route: 'order' },
      { send: 'POST /cancel', outcome: OK, left: tierLeft(0) },
    ],
  },
  {
    name: 'a limit per address counts cancels, and never refuses them',
    policy: sharing('address'),
    steps: [
      { send: 'POST /cancel', outcome: OK, left: tierLeft(1) },
      { send: 'POST /orders', outcome: FULL },
      { send: 'POST /cancel', outcome: OK, left: tierLeft(0) },
    ],
  },
];

const withIds = (requests, idempotent = true, rest = {}) =>
  policyOf(requests, [{ ...ORDER, idempotent }], rest);
const FIRST_ORDER = { send: 'POST /orders', headers: { 'idempotency-key': 'first' }, body: { size: 1 } };

const ORDER_IDS: Row[] = [
  {
    name: 'a retry is replayed free of charge, though the tier is full',
    policy: withIds(1),
    steps: [
      { ...FIRST_ORDER, outcome: OK, left: tierLeft(0) },
      { ...FIRST_ORDER, outcome: 'replayed' },
      { ...FIRST_ORDER, headers: { 'idempotency-key': 'second' }, outcome: FULL },
    ],
  },
  {
    name: 'an id is for one order, and belongs to one account',
    policy: withIds(5),
    steps: [
      { ...FIRST_ORDER, outcome: OK },
      { ...FIRST_ORDER, body: { size: 2 }, outcome: 'IDEMPOTENCY_KEY_REUSE' },
      { ...FIRST_ORDER, as: OTHER_KEY, outcome: OK },
    ],
  },
  {
    name: 'an id in the body is for one order, in any order of its fields',
    policy: withIds(5),
    steps: [
      { send: 'POST /orders', body: { client_order_id: 'a', size: 1 }, outcome: OK },
      { send: 'POST /orders', body: { size: 1, client_order_id: 'a' }, outcome: 'replayed' },
      { send: 'POST /orders', body: { client_order_id: 'a', size: 2 }, outcome: 'IDEMPOTENCY_KEY_REUSE' },
      { send: 'POST /data', outcome: OK, left: tierLeft(3) },
    ],
  },
  {
    name: 'an expression finds an id, and a retry may be signed afresh',
    policy: withIds(5, { id: 'query.id', ignore: ['signature'] }),
    steps: [
      { send: 'POST /orders?id=a&size=1&signature=x', outcome: OK },
      { send: 'POST /orders?id=a&size=1&signature=y', outcome: 'replayed' },
      { send: 'POST /orders?id=a&size=2&signature=z', outcome: 'IDEMPOTENCY_KEY_REUSE' },
    ],
  },
  {
    name: 'an id is given back when the app or a limit turns its order away',
    policy: withIds(1),
    steps: [
      { ...FIRST_ORDER, answer: { status: 429 }, outcome: OK },
      { ...FIRST_ORDER, outcome: FULL },
      { waitSeconds: 61 },
      { ...FIRST_ORDER, outcome: OK },
    ],
  },
  {
    name: 'an order with two different ids is refused',
    policy: withIds(5),
    steps: [{ ...FIRST_ORDER, body: { client_order_id: 'second' }, outcome: 'INVALID_BODY' }],
  },
];

const SIGNED = { signed_keys: true };
/** A request that the app declines is shown the account's figures only at a proven address. */
const UNPROVEN = { send: 'POST /data', answer: DECLINED, outcome: OK, left: {} };
const provenWith = (remaining) => ({ ...UNPROVEN, left: tierLeft(remaining) });

const SIGNED_KEYS: Row[] = [
  {
    name: 'an accepted order proves its own address, and is charged to the account',
    policy: trading(5, SIGNED),
    steps: [
      UNPROVEN,
      { send: 'POST /orders', outcome: OK, proves: true, left: tierLeft(4) },
      provenWith(3),
      { ...UNPROVEN, from: ELSEWHERE },
    ],
  },
  {
    name: "a forger spends none of the owner's limits, and is told none of their figures",
    policy: trading(2, SIGNED),
    steps: [
      { send: 'POST /heartbeat', outcome: OK, proves: true },
      { ...UNPROVEN, from: ELSEWHERE },
      { ...UNPROVEN, from: ELSEWHERE },
      { ...UNPROVEN, from: ELSEWHERE, outcome: FULL },
      provenWith(1),
    ],
  },
  {
    name: 'a rejection proves nothing, and is refunded',
    policy: trading(5, SIGNED),
    steps: [
      { send: 'POST /orders', answer: REJECTED, outcome: OK, left: {} },
      UNPROVEN,
      { send: 'POST /orders', outcome: OK, left: tierLeft(4) },
      { send: 'POST /orders', answer: REJECTED, outcome: OK },
      provenWith(3),
    ],
  },
  {
    name: "a policy reads the verdict from the app's body",
    policy: trading(5, {
      signed_keys: { accepted: 'response.body.code == 0', rejected: 'response.body.code == 4' },
    }),
    steps: [
      { send: 'POST /orders', answer: { body: { code: 4 } }, outcome: OK, left: {} },
      UNPROVEN,
      { send: 'POST /orders', answer: { body: { code: 0 } }, outcome: OK, left: tierLeft(4) },
      provenWith(3),
    ],
  },
  {
    name: 'a standard route proves nothing',
    policy: trading(5, SIGNED),
    steps: [{ send: 'POST /data', outcome: OK, proves: false }, UNPROVEN],
  },
  {
    name: 'HEAD proves nothing, where GET does',
    policy: policyOf(5, [{ match: 'GET /balance', proves: true }], SIGNED),
    steps: [
      { send: 'HEAD /balance', outcome: OK, proves: false, left: {} },
      UNPROVEN,
      { send: 'GET /balance', outcome: OK, proves: true },
      provenWith(3),
    ],
  },
  {
    name: 'a path with several readings proves nothing',
    policy: trading(5, SIGNED),
    steps: [{ send: 'POST /orders;v=1', outcome: OK, proves: false }, UNPROVEN],
  },
  {
    name: 'a key with a token beside it proves nothing',
    policy: trading(5, { ...SIGNED, jwt: {} }),
    steps: [
      { send: 'POST /orders', as: { key: {}, token: {} }, outcome: OK, proves: false, left: {} },
      UNPROVEN,
    ],
  },
  {
    name: 'a stored order is replayed only to a proven address',
    policy: withIds(5, true, SIGNED),
    steps: [
      { ...FIRST_ORDER, answer: REJECTED, outcome: OK },
      { ...FIRST_ORDER, outcome: OK },
      { ...FIRST_ORDER, from: ELSEWHERE, outcome: 'IDEMPOTENCY_OUTCOME_UNKNOWN', left: {} },
      { ...FIRST_ORDER, outcome: 'replayed' },
    ],
  },
];

const PAGE = 'https://app.test';
const PREFLIGHT = {
  send: 'OPTIONS /orders',
  headers: { origin: PAGE, 'access-control-request-method': 'POST' },
};

const PREFLIGHTS: Row[] = [
  {
    name: 'a preflight goes to the app without a key',
    policy: trading(1),
    caller: NOBODY,
    steps: [
      { ...PREFLIGHT, outcome: OK },
      { send: 'OPTIONS /orders', headers: { origin: PAGE }, outcome: 'API_KEY_REQUIRED' },
    ],
  },
  {
    name: 'a preflight is shown no limits',
    policy: trading(1),
    caller: NOBODY,
    steps: [{ ...PREFLIGHT, outcome: OK, left: {} }],
  },
  {
    name: "under `cors`, a preflight is answered in the app's place",
    policy: trading(1, { cors: { origins: [PAGE] } }),
    caller: NOBODY,
    steps: [{ ...PREFLIGHT, outcome: 'answered' }],
  },
  {
    name: 'a preflight with an override header is an ordinary request',
    policy: trading(1),
    caller: NOBODY,
    steps: [
      {
        ...PREFLIGHT,
        headers: { ...PREFLIGHT.headers, 'x-http-method-override': 'POST' },
        outcome: 'API_KEY_REQUIRED',
      },
    ],
  },
];

export const ROWS: Row[] = [
  ...LIMITS,
  ...CALLERS,
  ...LANES,
  ...CONDITIONS,
  ...COSTS,
  ...BATCHES,
  ...READINGS,
  ...SHARED_LIMITS,
  ...ORDER_IDS,
  ...SIGNED_KEYS,
  ...PREFLIGHTS,
];
