// The policies, routes and outcomes that the table's rows are written in.

export const perMinute = (requests, rest = {}) => ({ requests, window_seconds: 60, ...rest });
/** A policy whose default tier admits so many requests a minute. */
export const policyOf = (requests, routes = [], rest = {}, tier = {}) => ({
  tiers: { base: { limits: [perMinute(requests)], ...tier }, pro: { limits: [perMinute(50)] } },
  routes,
  ...rest,
});
export const tierLeft = (remaining) => ({ 'tier-60s': remaining });

export const OK = 'admitted';
export const FULL = 'RATE_LIMIT_EXCEEDED';
export const NOBODY = {};
export const OTHER_KEY = { key: { name: 'other' } };
export const ELSEWHERE = '198.51.100.1';
export const [DECLINED, REJECTED] = [{ status: 400 }, { status: 401 }];

export const ORDER = { name: 'order', match: 'POST /orders', lane: 'order' };
export const CANCEL = { name: 'cancel', match: ['POST /cancel', 'DELETE /orders'], lane: 'cancel' };
export const HEARTBEAT = {
  name: 'heartbeat',
  match: 'POST /heartbeat',
  lane: 'priority',
  limits: [perMinute(2)],
};
export const TICKER = { name: 'ticker', match: 'POST /ticker', public: true };
export const BATCH = { name: 'batch', match: 'POST /batch', batch: true };
export const STRANGERS = { anonymous: { limits: [perMinute(1)] } };

export const trading = (requests, rest = {}) =>
  policyOf(requests, [ORDER, CANCEL, HEARTBEAT], rest, { cancel_reserve: [perMinute(1)] });

export const withIds = (requests, idempotent = true, rest = {}) =>
  policyOf(requests, [{ ...ORDER, idempotent }], rest);
export const FIRST_ORDER = {
  send: 'POST /orders',
  headers: { 'idempotency-key': 'first' },
  body: { size: 1 },
};
