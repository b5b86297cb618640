// From an intent's receipt to its vote, and the round trip that a bot on loopback sees.
import { http, inTurn } from '../test/support/http.ts';
import { ADMIN_TOKEN, startHeadgate } from './contenders.ts';
import { atRate, percentile } from './measure.ts';
import { type Row, spread, table } from './report.ts';

const PER_SECOND = 100;
/** A percentile is taken of each stretch of this many votes, which gives its range. */
const STRETCH = 1000;
const max = 100_000;

export async function benchGovernor(): Promise<void> {
  const usual = { require_headers: false };
  const unlimited = { ...usual, trading_req_per_min: max, locked: { trading_req_per_min: { max } } };
  const gateway = await startHeadgate('', { governors: { usual, unlimited, warmup: usual } });
  const headers = { authorization: `Bearer ${ADMIN_TOKEN}` };

  async function vote(
    governor: string,
    index: number,
  ): Promise<{ approved: boolean; inside: number; roundTrip: number }> {
    const body = { intent_id: crypto.randomUUID(), intent_type: 'OPEN', market_id: `market-${index % 4}` };
    const started = performance.now();
    const response = await http(gateway.url, `POST /_gate/governors/${governor}/evaluate`, { body, headers });
    const roundTrip = performance.now() - started;
    if (response.json.reason_code.includes('UNKNOWN')) throw new Error(response.text);
    return {
      approved: response.json.decision === 'APPROVE',
      inside: Number(response.headers['x-bench-ms']),
      roundTrip,
    };
  }

  async function measure(Governor: string, name: string, seconds: number): Promise<Row> {
    const votes = await atRate(PER_SECOND, PER_SECOND * seconds, (index) => vote(name, index));
    const stretches = Object.values(Object.groupBy(votes, (_, index) => Math.floor(index / STRETCH)));
    const at = (field: 'inside' | 'roundTrip', share: number): string =>
      spread(
        stretches.map((stretch) =>
          percentile(
            stretch.map((timed) => timed[field]),
            share,
          ),
        ),
      );
    return {
      Governor,
      Approved: `${votes.filter(({ approved }) => approved).length} of ${votes.length}`,
      'Intent to vote, p50 ms': at('inside', 0.5),
      'p99 ms': at('inside', 0.99),
      'Round trip, p50 ms': at('roundTrip', 0.5),
      'Round trip, p99 ms': at('roundTrip', 0.99),
    };
  }

  try {
    await inTurn(3000, (index) => vote('warmup', index));
    const rows = [
      await measure('The default limits', 'usual', 60),
      await measure('No limit, so every vote is written', 'unlimited', 20),
    ];
    table('The governor at 100 intents a second', rows);
  } finally {
    await gateway.stop();
  }
}
