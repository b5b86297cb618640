import { expect } from 'vitest';
import { SERVICE_TOKEN } from '../../support/gateway.ts';
import { inTurn, until } from '../../support/http.ts';

const evaluate = (gate, intent_id, intent_type = 'OPEN') =>
  gate.admin('POST /governors/synced/evaluate', { intent_id, intent_type, market_id: 'a' });

const synced = {
  name: 'a governor keeps its windows, what the upstream said, its votes and its metrics',
  async store(gate) {
    const headers = { 'x-ratelimit-limit': 100, 'x-ratelimit-remaining': 90, 'x-ratelimit-reset': 60 };
    await gate.admin('POST /governors/synced/sync', { status: 200, headers });
    await evaluate(gate, 'cancel', 'CANCEL');
    const [vote] = await inTurn(3, (n) => evaluate(gate, `open-${n}`));
    expect(vote.decision).toBe('APPROVE');
    return vote;
  },
  async verify(gate, { decision, checked_at }) {
    expect(await gate.admin('GET /metrics')).toMatch(
      /decisions_total\{governor="synced",decision="APPROVE",reason_code="RATE_LIMIT_GOVERNOR_PASS"\} 3$/m,
    );
    // A repeat gets its first vote, and is not counted again.
    expect(await evaluate(gate, 'open-0')).toMatchObject({ decision, checked_at });
    expect(await gate.admin('GET /governors/synced')).toMatchObject({
      sync_state: 'synced',
      last_header_remaining: 90,
      trading_window_count: 13,
      cancel_window_count: 1,
      markets: [{ market_id: 'a', market_window_count: 3 }],
    });
  },
};

const blind = {
  name: 'a governor that lost track of its upstream probes it before it proxies an order',
  store: (gate) => gate.admin('POST /governors/blind/sync', { status: 200, headers: {} }),
  async verify(gate) {
    expect(await gate.admin('GET /governors/blind')).toMatchObject({ sync_state: 'unknown' });
    const { status } = await gate.send(undefined, 'POST /_gate/governors/blind/proxy/order', {
      headers: { 'x-headgate-token': SERVICE_TOKEN },
      body: { order: { tokenId: '71' } },
    });
    expect([status, gate.origin.seen.slice(-2).map(({ url }) => url)]).toEqual([200, ['/time', '/order']]);
    expect(await gate.admin('GET /governors/blind')).toMatchObject({
      sync_state: 'synced',
      last_header_remaining: 50,
    });
  },
};

export const governors = [synced, blind];

export const deferral = {
  name: 'an order that was deferred before a flatten stays refused under its id',
  async store(gate) {
    const headers = { 'x-ratelimit-limit': 100, 'x-ratelimit-remaining': 15, 'x-ratelimit-reset': 60 };
    await gate.admin('POST /governors/synced/sync', { status: 200, headers });
    for (const id of ['deferred', 'polled'])
      expect((await evaluate(gate, id)).decision).toBe('RESHAPE_REQUIRED');
    await evaluate(gate, 'flatten', 'RISK_FLATTEN');
    // A flatten is answered before the object has heard of it.
    await until(
      () => evaluate(gate, 'polled'),
      ({ decision }) => decision === 'HARD_REJECT',
    );
  },
  async verify(gate) {
    expect((await evaluate(gate, 'deferred')).reason_code).toBe('RATE_LIMIT_GOVERNOR_FLATTENED');
    expect((await evaluate(gate, 'new')).decision).toBe('RESHAPE_REQUIRED');
  },
};
