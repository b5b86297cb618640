const BOTS = 10;
const MARKETS = ['rain', 'rates', 'bitcoin', 'moon'];
export const LIMIT = 100;

const perMinute = (requests: number) => [{ requests, window_seconds: 60 }];

/** One gateway plays the exchange, at 100 orders a minute, and also hosts the governor in front of it. */
export function fleetPolicy(gatewayUrl: string): object {
  return {
    extends: 'trading',
    default_tier: 'fleet',
    tiers: { fleet: { limits: perMinute(LIMIT), cancel_reserve: perMinute(LIMIT) } },
    governors: {
      exchange: {
        upstream: gatewayUrl,
        max_wait_ms: 0,
        probe: 'GET /v1/markets',
        routes: [
          { match: 'POST /v1/orders', intent_type: 'OPEN' },
          { match: 'DELETE /v1/orders/:hash', intent_type: 'CANCEL' },
          { match: 'DELETE /v1/orders/cancel-all', intent_type: 'RISK_FLATTEN' },
        ],
      },
    },
  };
}

export interface Fleet {
  /** The exchange, which something else is using too. */
  readonly exchangeUrl: string;
  readonly key: string;
  /** All that governing a bot takes: another base URL, and one header. */
  readonly governor?: { readonly url: string; readonly token: string };
  readonly seconds: number;
  /** Lets a second pass. */
  tick(): Promise<unknown>;
}

export type Tally = Record<
  'placed' | 'heldBack' | 'exchange429s' | 'exits' | 'exitsRefused' | 'spentElsewhere',
  number
>;

/** Ten bots that each want an order a second, six times what the account allows. */
export async function runFleet({ exchangeUrl, key, governor, seconds, tick }: Fleet): Promise<Tally> {
  const tally: Tally = {
    placed: 0,
    heldBack: 0,
    exchange429s: 0,
    exits: 0,
    exitsRefused: 0,
    spentElsewhere: 0,
  };

  async function send(method: string, path: string, via: Fleet['governor'], body?: object): Promise<boolean> {
    const headers = { 'x-api-key': key, ...(via && { 'x-headgate-token': via.token }) };
    const response = await fetch((via?.url ?? exchangeUrl) + path, {
      method,
      headers,
      body: JSON.stringify(body),
    });
    await response.arrayBuffer();
    const code = response.headers.get('x-headgate-code');
    if (code === 'RATE_LIMIT_EXCEEDED') tally.exchange429s++;
    else if (code?.startsWith('RATE_LIMIT_GOVERNOR_')) tally.heldBack++;
    return response.ok;
  }

  async function bot(index: number, second: number): Promise<void> {
    if (await send('POST', '/v1/orders', governor, { market: MARKETS[(index + second) % MARKETS.length] }))
      tally.placed++;
    if (second % BOTS !== index) return;
    const path = second % 15 === 14 ? '/v1/orders/cancel-all' : `/v1/orders/0x${second}`;
    tally[(await send('DELETE', path, governor)) ? 'exits' : 'exitsRefused']++;
  }

  async function elsewhere(second: number): Promise<void> {
    if (second % 4 === 3 && (await send('GET', '/v1/orders', undefined))) tally.spentElsewhere++;
  }

  for (let second = 0; second < seconds; second++) {
    await Promise.all([elsewhere(second), ...Array.from({ length: BOTS }, (_, index) => bot(index, second))]);
    await tick();
  }
  return tally;
}
