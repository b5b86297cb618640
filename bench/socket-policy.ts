const UNREACHED = [{ requests: 1_000_000, window_seconds: 60 }];
/** Orders a second on the `tight` tier. */
export const TIGHT_LIMIT = 10;

/** By its path: one has message routes, and the other has no limit and is not read. */
export const WAYS = { 'No limits': '/feed', Routed: '/ws' };
export type Way = keyof typeof WAYS;

export const POLICY = {
  tiers: {
    roomy: { limits: [{ requests: 1000, window_seconds: 1 }, ...UNREACHED], opens: UNREACHED },
    tight: { limits: [{ requests: TIGHT_LIMIT, window_seconds: 1 }], cancel_reserve: UNREACHED },
  },
  routes: [
    { match: 'MESSAGE /ws', name: 'ws-order', when: "body.op == 'order'", lane: 'order' },
    { match: 'MESSAGE /ws', name: 'ws-cancel', when: "body.op == 'cancel'", lane: 'cancel' },
    // A second's window is not stored, so no wait for the disk hides the flood's share.
    { match: 'POST /cancel-all', lane: 'priority', limits: [{ requests: 1000, window_seconds: 1 }] },
  ],
};

export const message = (op: string, id: number | string): string =>
  JSON.stringify({ id, op, args: [{ market: 'BTC-USD', side: 'buy', price: '64000.5', size: '0.01' }] });
