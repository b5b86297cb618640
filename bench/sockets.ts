// Sockets with message routes, each load beside the same on a relay with no limits.
import { once } from 'node:events';
import type { WebSocket } from 'ws';
import { times } from '../test/support/http.ts';
import { type Contender, startHeadgate } from './contenders.ts';
import { percentile, roundsOr } from './measure.ts';
import { type Row, spread, table } from './report.ts';
import { connect, latencies, SOCKETS, type SocketOrigin, startSocketOrigin } from './socket-origin.ts';
import { message, POLICY, WAYS, type Way } from './socket-policy.ts';

const ROUNDS = roundsOr(5);
const BURST = 3000;

/** Each way's figures in each round. */
type Rounds = Record<Way, number[][]>;

/** Runs the ways in interleaved rounds after one to warm up. */
async function inRounds(run: (way: Way) => Promise<number[]>): Promise<Rounds> {
  const results: Rounds = { 'No limits': [], Routed: [] };
  for (let round = 0; round <= ROUNDS; round++) {
    for (const way of Object.keys(WAYS) as Way[]) {
      const result = await run(way);
      if (round > 0) results[way].push(result);
    }
  }
  return results;
}

const p50AndP99 = (values: number[]): number[] => [percentile(values, 0.5), percentile(values, 0.99)];

async function steady(gateway: Contender, origin: SocketOrigin): Promise<Rounds> {
  const [key] = await gateway.keys('roomy', 1);
  const open = (way: Way): Promise<WebSocket[]> =>
    times(SOCKETS, () => connect(gateway.url + WAYS[way], key));
  const sockets = { 'No limits': await open('No limits'), Routed: await open('Routed') };
  return inRounds(async (way) =>
    p50AndP99(await latencies(origin, sockets[way], (index) => message('order', index))),
  );
}

/** From the first order's being sent until the cancel's arrival. */
async function cancelBehindBurst(gateway: Contender, origin: SocketOrigin, way: Way): Promise<number[]> {
  const [key] = await gateway.keys('tight', 1);
  const socket = await connect(gateway.url + WAYS[way], key);
  const orders = Array.from({ length: BURST }, (_, index) => message('order', index));
  const cancel = message('cancel', 'last');
  const arrived = origin.arrivalOf(cancel);
  const sentAt = performance.now();
  for (const text of [...orders, cancel]) socket.send(text);
  const tookMs = (await arrived) - sentAt;
  socket.close();
  await once(socket, 'close');
  return [tookMs];
}

export async function benchSockets(): Promise<void> {
  const origin = await startSocketOrigin();
  // So that no load has another's sockets and garbage to carry.
  async function onNewGateway<Result>(load: (gateway: Contender) => Promise<Result>): Promise<Result> {
    const gateway = await startHeadgate(origin.url, POLICY);
    return load(gateway).finally(() => gateway.stop());
  }
  try {
    const flow = await onNewGateway((gateway) => steady(gateway, origin));
    const burst = await onNewGateway((gateway) => inRounds((way) => cancelBehindBurst(gateway, origin, way)));
    const row = (Figure: string, rounds: Rounds, index: number): Row => ({
      Figure,
      'No limits': spread(rounds['No limits'].map((figures) => figures[index])),
      Routed: spread(rounds.Routed.map((figures) => figures[index])),
    });
    table('Sockets with message routes, in ms', [
      row('Fifty sockets at 250 messages a second, p50', flow, 0),
      row('The same, p99', flow, 1),
      row('A cancel behind 3,000 orders', burst, 0),
    ]);
  } finally {
    origin.close();
  }
}
