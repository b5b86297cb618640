// What quiet keys on the `trading` preset are billed for, on the real clock. Each load has a runtime of its own.
import { setTimeout as sleep } from 'node:timers/promises';
import { http, times } from '../test/support/http.ts';
import { startHeadgate } from './contenders.ts';
import { checkOneHop } from './guarantees.ts';
import { startOrigin } from './origin.ts';
import { type Row, table } from './report.ts';

/** Past the first write of everything, and the age at which keys are reloaded. */
const WARM_UP_MS = 45_000;
const MEASURED_MS = 63_000;
/** An id adds a call, and its record is inserted and then answered. */
const WITH_ID = { calls: 2, rows: 3 };
const HEARTBEAT = 'POST /v1/orders/heartbeat';
const ORDER = 'POST /v1/orders';
const CANCEL = 'DELETE /v1/orders/0xabc';
const READ = 'GET /v1/positions';

interface Load {
  readonly name: string;
  readonly keys: number;
  readonly tier: string;
  /** What each key sends, evenly spread over `everyMs`. */
  readonly lines: readonly string[];
  readonly everyMs?: number;
  readonly withIds?: boolean;
}

// biome-ignore format: a load to a row
const LOADS: Load[] = [
  { name: 'Ten pro bots', keys: 10, tier: 'pro', lines: [HEARTBEAT, ORDER, CANCEL, READ, ORDER, CANCEL] },
  { name: 'Ten keys that only send heartbeats', keys: 10, tier: 'pro', lines: [HEARTBEAT] },
  { name: 'Ten free keys at one a second', keys: 10, tier: 'free', lines: [READ] },
  { name: 'Ten pro keys with two order ids a second', keys: 10, tier: 'pro', lines: [ORDER, ORDER], withIds: true },
  { name: '300 keys, every 4 s', keys: 300, tier: 'pro', lines: [READ], everyMs: 4000 },
];

async function measure(
  { name, keys: count, tier, lines, everyMs = 1000, withIds }: Load,
  originUrl: string,
): Promise<Row> {
  const gateway = await startHeadgate(originUrl);
  const keys = await gateway.keys(tier, count);
  const start = performance.now();
  const end = start + WARM_UP_MS + MEASURED_MS;
  let [admitted, answered] = [0, 0];

  const sending = times(count, async (index) => {
    for (let sent = 0; performance.now() < end; sent++) {
      await sleep(Math.max(0, start + ((sent + index / count) * everyMs) / lines.length - performance.now()));
      const headers = { 'x-api-key': keys[index], 'idempotency-key': withIds ? `order-${sent}` : undefined };
      if ((await http(gateway.url, lines[sent % lines.length], { headers })).status === 200) admitted++;
      answered++;
    }
  });
  try {
    await sleep(WARM_UP_MS);
    await gateway.counts();
    [admitted, answered] = [0, 0];
    await sleep(MEASURED_MS);
    const counts = await gateway.counts();
    // Each key may have had a request under way as the count began, and another as it ended.
    checkOneHop(name, counts, answered + 2 * count, withIds ? WITH_ID : undefined);
    const { calls, rows, queries } = counts;
    return {
      Load: name,
      Admitted: admitted,
      'Calls per request': calls / admitted,
      'Rows per request': rows / admitted,
      'D1 queries a minute': (queries * 60_000) / MEASURED_MS,
    };
  } finally {
    await sending.finally(() => gateway.stop());
  }
}

export async function benchCost(): Promise<void> {
  const origin = await startOrigin();
  const rows = await Promise.all(LOADS.map((load) => measure(load, origin.url))).finally(origin.close);
  table('Quiet keys', rows);
}
