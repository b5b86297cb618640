// Fifty sockets on one account at 250 messages a second between them, through the relay and straight to the origin.
import type { WebSocket } from 'ws';
import { times } from '../test/support/http.ts';
import { startHeadgate } from './contenders.ts';
import { percentile, roundsOr } from './measure.ts';
import { checkCount, figure, spread, table } from './report.ts';
import { connect, latencies, MESSAGES, PER_SECOND, SOCKETS, startSocketOrigin } from './socket-origin.ts';

const ROUNDS = roundsOr(3);

export async function benchStreams(): Promise<void> {
  const origin = await startSocketOrigin();
  const tiers = {
    open: {
      limits: [],
      max_connections: SOCKETS,
      messages: [{ requests: 60 * PER_SECOND, window_seconds: 60 }],
    },
  };
  const gateway = await startHeadgate(origin.url, { tiers });
  const [key] = await gateway.keys('open', 1);

  const open = (url: string): Promise<WebSocket[]> => times(SOCKETS, () => connect(url, key));
  const ways = { Direct: await open(origin.url), Relayed: await open(gateway.url) };
  try {
    const rounds = { Direct: [] as number[][], Relayed: [] as number[][] };
    await gateway.counts();
    for (let round = 0; round < ROUNDS; round++) {
      for (const way of ['Direct', 'Relayed'] as const)
        rounds[way].push(await latencies(origin, ways[way], String));
    }
    const callsPerTen = (10 * (await gateway.counts()).calls) / (ROUNDS * MESSAGES);
    const typical = (runs: number[][], share: number): string =>
      spread(runs.map((run) => percentile(run, share)));
    const rows = Object.entries(rounds).map(([Way, runs]) => ({
      Way,
      'p50 ms': typical(runs, 0.5),
      'p99 ms': typical(runs, 0.99),
    }));
    table('Fifty sockets on one account, at 250 messages a second', rows);
    console.log(`\nObject calls per 10 messages, renewals included: ${figure(callsPerTen)}`);
    checkCount('Object calls per 10 messages', callsPerTen, 1);
  } finally {
    for (const socket of Object.values(ways).flat()) socket.terminate();
    await gateway.stop();
    origin.close();
  }
}
