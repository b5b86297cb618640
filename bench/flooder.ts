// A socket's client on a thread of its own, so that its garbage collections are not timed as the gateway's.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { atRate } from './measure.ts';
import { connect, LOST_AFTER_MS } from './socket-origin.ts';
import { message } from './socket-policy.ts';

const BURSTS_PER_SECOND = 500;

export interface Flooder {
  flood(perSecond: number, seconds: number): Promise<void>;
  /** The orders that got no refusal, since the socket opened. It waits for refusals until there are only `expected`. */
  unrefused(expected: number): Promise<number>;
  stop(): Promise<unknown>;
}

export async function startFlooder(url: string, key: string): Promise<Flooder> {
  const thread = new Worker(import.meta.filename, { workerData: { url, key } });
  await once(thread, 'message');
  async function ask(question: object): Promise<number> {
    thread.postMessage(question);
    return (await once(thread, 'message'))[0];
  }
  return {
    flood: async (perSecond, seconds) => void (await ask({ perSecond, seconds })),
    unrefused: (expected) => ask({ expected }),
    stop: () => thread.terminate(),
  };
}

async function floodWhenAsked(url: string, key: string): Promise<void> {
  const socket = await connect(url, key);
  let [sent, refused] = [0, 0];
  socket.on('message', () => refused++);
  const flood = (perSecond: number, seconds: number): Promise<unknown> =>
    atRate(BURSTS_PER_SECOND, seconds * BURSTS_PER_SECOND, async () => {
      for (let index = 0; index < perSecond / BURSTS_PER_SECOND; index++)
        socket.send(message('order', sent++));
    });
  async function awaitRefusals(expected: number): Promise<void> {
    const deadline = performance.now() + LOST_AFTER_MS;
    while (sent - refused > expected && performance.now() < deadline) await sleep(10);
  }
  parentPort.on('message', async ({ perSecond, seconds, expected }) => {
    await (expected === undefined ? flood(perSecond, seconds) : awaitRefusals(expected));
    if (socket.readyState !== socket.OPEN) throw new Error('The flooding socket was closed');
    parentPort.postMessage(sent - refused);
  });
  parentPort.postMessage('open');
}

if (!isMainThread) await floodWhenAsked(workerData.url, workerData.key);
