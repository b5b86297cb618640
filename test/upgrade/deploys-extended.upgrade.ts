// What releases store since 0.2.0, bar signed keys.
import { HOUR, limit } from '../support/gateway.ts';
import { describeJourneys } from './journeys.ts';
import { livePolicy, recordOfChanges, reset } from './scenario/controls.ts';
import { crashCredit } from './scenario/counters.ts';
import { deferral } from './scenario/governors.ts';
import { permissions } from './scenario/keys.ts';
import { kinds } from './scenario/kinds.ts';
import { canonicalOrder } from './scenario/orders.ts';
import { bucketGrant, relayedSocket } from './scenario/streams.ts';
import { tickets } from './scenario/tickets.ts';
import { issuerKeys, jwtRules } from './scenario/tokens.ts';

const hourly = (requests, rest = {}) => [limit(requests, 3600, rest)];
const settled = (estimate) => ({ estimate, final: 'response.body.used' });

const policyFor = (origin) => ({
  default_tier: 'base',
  tiers: {
    base: { limits: hourly(100) },
    small: { limits: hourly(3), cancel_reserve: hourly(2), max_connections: 1 },
    bursty: { limits: hourly(100), messages: [limit(100, 86_400, { burst: 100 })] },
  },
  budgets: { weight: hourly(10) },
  routes: [
    { match: 'POST /v1/orders', lane: 'order', idempotent: true },
    { match: 'DELETE /v1/orders/:id', lane: 'cancel' },
    { match: 'GET /v1/bucket', limits: hourly(1, { burst: 3 }) },
    { match: 'GET /v1/fixed', limits: hourly(3, { fixed: true }) },
    { match: 'GET /v1/calendar', limits: [{ requests: 3, calendar: 'month', time_zone: 'Asia/Tokyo' }] },
    { match: 'GET /v1/markets/:market', limits: hourly(3, { by: 'params.market' }) },
    { match: 'GET /v1/weighted', spends: { weight: 3 } },
    { match: 'GET /v1/address', limits: hourly(3, { per: 'address' }) },
    { match: 'GET /v1/gateway', limits: hourly(3, { per: 'gateway' }) },
    { match: 'GET /v1/in-flight', limits: [{ in_flight: 1 }] },
    { match: 'GET /v1/settled', cost: settled(3) },
    { match: 'GET /v1/paced', cost: settled(1), limits: [limit(1, 600, { jitter_ms: 250 })] },
    { match: 'GET /v1/busy-bucket', tier_limits: false, limits: hourly(100, { burst: 100 }) },
    { match: 'GET /v1/busy-day', tier_limits: false, limits: [{ requests: 100, calendar: 'day' }] },
    { match: 'GET /v1/trade', stream: true },
    { name: 'socket-cancel', match: 'MESSAGE /v1/trade', when: "body.op == 'cancel'", lane: 'cancel' },
    { name: 'socket-order', match: 'MESSAGE /v1/trade', lane: 'order' },
  ],
  jwt: jwtRules(origin),
  origin_timeout_seconds: 600,
  governors: { synced: { upstream: origin.url } },
});

const hasKind = (kind) => (found) => found.open.some((run) => run.kind === kind);
// SQLite tells the hour by the real clock.
const isRecentHour = (hour) => Math.abs(hour - Date.now() / HOUR) < 2;

describeJourneys({
  since: '0.2.0',
  policyFor,
  cases: [
    canonicalOrder,
    permissions,
    recordOfChanges,
    reset,
    issuerKeys,
    ...kinds,
    relayedSocket,
    ...tickets,
    bucketGrant,
    deferral,
    livePolicy,
  ],
  casesAtStop: [crashCredit('GET /v1/busy-bucket'), crashCredit('GET /v1/busy-day')],
  tables: {
    Limiter: ['pages_v1', 'orders_v1', 'grants_v1', 'issuer_keys_v1', 'live_policies_v1'],
    Governor: ['deferrals_v1'],
  },
  forms: {
    bucket: hasKind('bucket'),
    period: hasKind('period'),
    'in flight': hasKind('in-flight'),
    'by value': ({ open }) => open.some(({ id }) => /\n[\da-f]{16}/.test(id)),
    overdraft: ({ open }) => open.some((run) => 'overdraftMs' in run),
    refunds: ({ open }) => open.some((run) => 'refunds' in run),
    'credit for a kind': ({ pages }) => pages.some(({ credit }) => credit?.stateGrants?.length > 0),
    'orders by hour': ({ orders }) => orders.every(({ rowid }) => isRecentHour(rowid)),
    'canonical digest': ({ orders }) => orders.some(({ canonical }) => canonical !== null),
  },
  messages: [
    ...['decide', 'itemised', 'adjustments', 'outcome:adjusted'],
    ...['order.canonical', 'settle', 'drawExtended', 'reset', 'issuerKeys'],
    ...['takeOver', 'slot.checkOnly'],
    ...['livePolicy', 'savePolicy', 'policyVersions', 'policyText'],
  ],
});
