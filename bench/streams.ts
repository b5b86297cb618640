// Fifty sockets on one account at 250 messages a second between them, through the relay and straight to the origin.
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { WebSocket, WebSocketServer } from 'ws';
import { times } from '../test/support/http.ts';
import { startHeadgate } from './contenders.ts';
import { atRate, median, percentile } from './measure.ts';
import { table, target } from './report.ts';

const SOCKETS = 50;
const PER_SECOND = 250;
const MESSAGES = 2500;

export async function benchStreams(): Promise<Record<string, string | number>[]> {
  const origin = new WebSocketServer({ port: 0, host: '127.0.0.1' });
  await once(origin, 'listening');
  const arrivals = new Map<string, (at: number) => void>();
  origin.on('connection', (peer) =>
    peer.on('message', (data) => arrivals.get(`${data}`)?.(performance.now())),
  );
  const originUrl = `http://127.0.0.1:${(origin.address() as AddressInfo).port}`;
  const tiers = {
    open: {
      limits: [],
      max_connections: SOCKETS,
      messages: [{ requests: 60 * PER_SECOND, window_seconds: 60 }],
    },
  };
  const gateway = await startHeadgate(originUrl, { tiers });
  const [key] = await gateway.keys('open', 1);

  const open = (url: string): Promise<WebSocket[]> =>
    times(SOCKETS, async () => {
      const socket = new WebSocket(url.replace('http', 'ws'), { headers: { 'x-api-key': key } });
      await once(socket, 'open');
      return socket;
    });
  /** From a client's sending a message to the origin's receiving it. */
  const latencies = (sockets: WebSocket[]): Promise<number[]> =>
    atRate(PER_SECOND, MESSAGES, async (index) => {
      const arrived = new Promise<number>((resolve) => arrivals.set(`${index}`, resolve));
      const sentAt = performance.now();
      sockets[index % SOCKETS].send(`${index}`);
      return (await arrived) - sentAt;
    });

  const ways = { Direct: await open(originUrl), Relayed: await open(gateway.url) };
  try {
    const rounds = { Direct: [] as number[][], Relayed: [] as number[][] };
    await gateway.counts();
    for (let round = 0; round < 3; round++) {
      for (const way of ['Direct', 'Relayed'] as const) rounds[way].push(await latencies(ways[way]));
    }
    const callsPerTen = (10 * (await gateway.counts()).calls) / (3 * MESSAGES);
    const typical = (runs: number[][], share: number): number =>
      median(runs.map((run) => percentile(run, share)));
    const rows = Object.entries(rounds).map(([Way, runs]) => ({
      Way,
      'p50 ms': typical(runs, 0.5),
      'p99 ms': typical(runs, 0.99),
    }));
    table('Fifty sockets on one account, at 250 messages a second', rows);
    return [
      target("The relay's added p50, ms", rows[1]['p50 ms'] - rows[0]['p50 ms'], 'at most', 1),
      target('Object calls per 10 messages, renewals included', callsPerTen, 'at most', 1),
    ];
  } finally {
    for (const socket of Object.values(ways).flat()) socket.terminate();
    await gateway.stop();
    origin.close();
  }
}
