// What every release stores.
import { limit } from '../support/gateway.ts';
import { describeJourneys } from './journeys.ts';
import { ban, killSwitch } from './scenario/controls.ts';
import { counters, crashCredit } from './scenario/counters.ts';
import { governors } from './scenario/governors.ts';
import { keys } from './scenario/keys.ts';
import { orders } from './scenario/orders.ts';
import { streams } from './scenario/streams.ts';
import { usage } from './scenario/usage.ts';

const hourly = (requests, rest = {}) => [limit(requests, 3600, rest)];

const policyFor = (origin) => ({
  default_tier: 'base',
  tiers: {
    base: { limits: hourly(100), max_connections: 1, messages: hourly(100) },
    small: { limits: hourly(3), cancel_reserve: hourly(2) },
    reported: { limits: hourly(4) },
  },
  anonymous: { limits: hourly(3) },
  routes: [
    { name: 'markets', match: 'GET /v1/markets', public: true },
    { name: 'status', match: 'GET /v1/status', lane: 'exempt' },
    { name: 'place', match: 'POST /v1/orders', lane: 'order', idempotent: true },
    { name: 'cancel', match: 'DELETE /v1/orders/:id', lane: 'cancel' },
    { name: 'export', match: 'GET /v1/export', per: 'key', limits: hourly(2) },
    {
      name: 'heartbeat',
      match: 'POST /v1/heartbeat',
      lane: 'priority',
      limits: hourly(1, { jitter_ms: 250 }),
    },
  ],
  penalty: { refusals: 5, window_seconds: 60, ban_seconds: 600 },
  origin_timeout_seconds: 600,
  governors: { synced: { upstream: origin.url }, blind: { upstream: origin.url } },
});

describeJourneys({
  since: '0.1.0',
  policyFor,
  cases: [usage, ...keys, ...counters, ban, ...orders, ...streams, ...governors, killSwitch],
  casesAtStop: [crashCredit('GET /v1/data')],
  tables: {
    Limiter: ['pages_v1', 'fences_v1', 'orders_v1', 'ban_v1', 'slots_v1', 'grants_v1'],
    Governor: ['pages_v1', 'state_v1', 'intents_v1'],
    Usage: ['inbox_v1', 'hours_v1', 'subjects_v1', 'counts_v1'],
  },
  forms: {
    open: ({ open }) => open.some((run) => 'steps' in run),
    paced: ({ open }) => open.some((run) => 'owed' in run),
    sealed: ({ pages }) => pages.some(({ sealed }) => sealed.length > 0),
    credit: ({ pages }) => pages.some(({ credit }) => credit !== undefined),
  },
  messages: [
    ...['admit', 'outcome:admitted', 'outcome:refused', 'exit'],
    ...['readOnly', 'outcome:read', 'inspect'],
    ...['fence', 'revisions', 'outcome:stale'],
    ...['order', 'settle', 'outcome:known'],
    ...['slot', 'slot.renewal', 'outcome:renewed', 'outcome:no-slot', 'release', 'draw'],
    ...['penalty', 'refused', 'outcome:banned', 'pardon'],
  ],
});
