// From an intent to its vote, as a bot on loopback sees it. Every intent is approved, so every one is stored.
import { http } from '../test/support/http.ts';
import { ADMIN_TOKEN, startHeadgate } from './contenders.ts';
import { atRate, median, percentile } from './measure.ts';
import { table, target } from './report.ts';

const PER_SECOND = 100;
const max = 100_000;

export async function benchGovernor(): Promise<Record<string, string | number>[]> {
  const config = {
    require_headers: false,
    trading_req_per_min: max,
    locked: { trading_req_per_min: { max } },
  };
  const gateway = await startHeadgate('', { governors: { bench: config } });
  const headers = { authorization: `Bearer ${ADMIN_TOKEN}` };

  /** A flatten takes the same way in and out but never reaches the object, so it shows what the transport costs. */
  async function timeVote(intent_type: string, index: number): Promise<number> {
    const body = { intent_id: crypto.randomUUID(), intent_type, market_id: `market-${index % 4}` };
    const started = performance.now();
    const { json } = await http(gateway.url, 'POST /_gate/governors/bench/evaluate', { body, headers });
    if (json.decision !== 'APPROVE') throw new Error(`An intent was not approved: ${JSON.stringify(json)}`);
    return performance.now() - started;
  }

  try {
    for (let index = 0; index < 3000; index++) await timeVote('OPEN', index);
    const rounds = { OPEN: [] as number[][], RISK_FLATTEN: [] as number[][] };
    for (let round = 0; round < 3; round++) {
      for (const [type, runs] of Object.entries(rounds))
        runs.push(await atRate(PER_SECOND, 1000, (index) => timeVote(type, index)));
    }
    const typical = (runs: number[][], share: number): number =>
      median(runs.map((times) => percentile(times, share)));
    const rows = Object.entries(rounds).map(([type, runs]) => ({
      Intent: type,
      'p50 ms': typical(runs, 0.5),
      'p99 ms': typical(runs, 0.99),
    }));
    table('The governor at 100 intents a second', rows);
    return [target('Intent to vote, p99 ms', rows[0]['p99 ms'], 'at most', 5)];
  } finally {
    await gateway.stop();
  }
}
