// What `/_gate/check` gives out stays in a service's hands through a deploy.
import { expect } from 'vitest';
import { limit } from '../../support/gateway.ts';
import { admittedUntilRefused, expectRefusedUntil, spend } from './counters.ts';

export function check(gate, { key }, line, rest = {}) {
  const [method, path] = line.split(' ');
  return gate.admin('POST /check', { key, method, path, ip: '192.0.2.1', ...rest });
}

export const checkOrder = (gate, key) =>
  check(gate, key, 'POST /v1/orders', { order: { id: 'order-1', fingerprint: 'one' } });

export const FILLED = { status: 201, headers: [['x-fill', '7']], body: btoa('filled') };
export const REPLAYED = { ...FILLED, headers: [['idempotent-replayed', 'true'], ...FILLED.headers] };

const settle = (gate, ticket, rest) => gate.admin('POST /tickets/settle', { ticket, ...rest });

const openTicket = {
  name: 'a ticket from before is settled after',
  async store(gate) {
    const key = await gate.createKey({ tier: 'small' });
    return { key, ticket: (await check(gate, key, 'GET /v1/settled')).ticket };
  },
  async verify(gate, { key, ticket }) {
    const response = { status: 200, body: { used: 1 } };
    expect(await settle(gate, ticket, { response })).toEqual({ settled: true });
    expect(await admittedUntilRefused(() => gate.send(key))).toBe(2);
  },
};

const sealedRefund = {
  name: 'a refund of a charge in an earlier page holds, and its ticket refunds nothing more',
  async store(gate) {
    // Each request is an entry in eight windows, which soon fills a page.
    const windows = Array.from({ length: 8 }, (_, index) => limit(75, 3600 + index));
    const key = await gate.createKey({ rate_limit_override: windows });
    const { ticket } = await check(gate, key, 'GET /v1/settled');
    await spend(70, () => gate.advance(1000).then(() => gate.send(key)));
    await settle(gate, ticket, { cost: 2 });
    return { key, ticket };
  },
  async verify(gate, { key, ticket }) {
    await settle(gate, ticket, { cost: 0 });
    expect(await admittedUntilRefused(() => gate.send(key))).toBe(3);
  },
};

const overdraft = {
  name: 'a paced limit keeps its overdraft',
  async store(gate) {
    const key = await gate.createKey();
    await settle(gate, (await check(gate, key, 'GET /v1/paced')).ticket, { cost: 5 });
    return { key, at: gate.now };
  },
  async verify(gate, { key, at }) {
    expectRefusedUntil(gate, await gate.send(key, 'GET /v1/paced'), at + 5 * 600_000);
  },
};

const claim = {
  name: 'an order that was claimed before is settled after, and then replayed',
  async store(gate) {
    const key = await gate.createKey();
    return { key, claim: (await checkOrder(gate, key)).claim };
  },
  async verify(gate, { key, claim }) {
    expect((await checkOrder(gate, key)).body.code).toBe('IDEMPOTENCY_IN_PROGRESS');
    await gate.admin('POST /orders/settle', { claim, outcome: { state: 'answered', response: FILLED } });
    expect((await checkOrder(gate, key)).replay).toEqual(REPLAYED);
  },
};

const place = {
  name: 'a place in flight is held, renewed past its first lease, and freed by its ticket',
  async store(gate) {
    const key = await gate.createKey();
    const { ticket, in_flight } = await check(gate, key, 'GET /v1/in-flight');
    expect(in_flight).toBe(true);
    return { key, ticket };
  },
  async verify(gate, { key, ticket }) {
    const send = () => gate.send(key, 'GET /v1/in-flight');
    expect((await send()).code).toBe('CONCURRENCY_LIMIT_EXCEEDED');
    await gate.admin('POST /tickets/renew', { ticket });
    await gate.advance(30_000);
    expect((await send()).code).toBe('CONCURRENCY_LIMIT_EXCEEDED');
    await settle(gate, ticket);
    expect((await send()).status).toBe(200);
  },
};

export const tickets = [openTicket, sealedRefund, overdraft, claim, place];
