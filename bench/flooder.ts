// A socket's client on a thread of its own, so that its garbage collections are not timed as the gateway's.
import { once } from 'node:events';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { atRate } from './measure.ts';
import { connect } from './socket-origin.ts';
import { message } from './socket-policy.ts';

const BURSTS_PER_SECOND = 500;

/** Since the socket opened. */
interface Orders {
  sent: number;
  refused: number;
}

export interface Flooder {
  flood(perSecond: number, seconds: number): Promise<Orders>;
  stop(): Promise<unknown>;
}

export async function startFlooder(url: string, key: string): Promise<Flooder> {
  const thread = new Worker(import.meta.filename, { workerData: { url, key } });
  await once(thread, 'message');
  return {
    async flood(perSecond, seconds) {
      thread.postMessage({ perSecond, seconds });
      return (await once(thread, 'message'))[0];
    },
    stop: () => thread.terminate(),
  };
}

async function floodWhenAsked(url: string, key: string): Promise<void> {
  const socket = await connect(url, key);
  const orders: Orders = { sent: 0, refused: 0 };
  socket.on('message', () => orders.refused++);
  parentPort.on('message', async ({ perSecond, seconds }) => {
    await atRate(BURSTS_PER_SECOND, seconds * BURSTS_PER_SECOND, async () => {
      for (let index = 0; index < perSecond / BURSTS_PER_SECOND; index++)
        socket.send(message('order', orders.sent++));
    });
    if (socket.readyState !== socket.OPEN) throw new Error('The flooding socket was closed');
    parentPort.postMessage(orders);
  });
  parentPort.postMessage('open');
}

if (!isMainThread) await floodWhenAsked(workerData.url, workerData.key);
