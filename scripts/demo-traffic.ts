// `npm run demo [seconds]`: a few made-up traders for the gateway that `npm start` runs, so that its console has something to show.
import { setTimeout as sleep } from 'node:timers/promises';
import { localSecrets } from './local-gateway.ts';

const gateway = `http://localhost:${Number(process.env.PORT ?? 8787)}`;
const seconds = Math.min(Number(process.argv[2]) || 120, 600);
const MIX = [
  'POST /v1/orders',
  'GET /v1/orders',
  'POST /v1/orders',
  'GET /v1/markets',
  'DELETE /v1/orders/0x1',
];
const TRADERS = [
  { name: 'Market maker', tier: 'enterprise', perSecond: 14 },
  { name: 'Arbitrage bot', tier: 'pro', perSecond: 13 },
  { name: 'Runaway script', tier: 'free', perSecond: 8 },
  { name: 'Price widget', tier: 'free', perSecond: 1 },
];
const statuses: Record<number, number> = {};

async function createKey(fields: object): Promise<string> {
  const headers = { authorization: `Bearer ${localSecrets().ADMIN_TOKEN}` };
  const response = await fetch(`${gateway}/_gate/keys`, {
    method: 'POST',
    headers,
    body: JSON.stringify(fields),
  });
  if (!response.ok) throw new Error(await response.text());
  return (await response.json()).key;
}

async function trade({ perSecond, ...fields }: (typeof TRADERS)[number]): Promise<void> {
  const headers = { 'x-api-key': await createKey(fields) };
  for (let sent = 0, end = Date.now() + seconds * 1000; Date.now() < end; sent++) {
    const [method, path] = MIX[sent % MIX.length].split(' ');
    const [response] = await Promise.all([
      fetch(gateway + path, { method, headers }),
      sleep((Math.random() * 2000) / perSecond),
    ]);
    await response.arrayBuffer();
    statuses[response.status] = (statuses[response.status] ?? 0) + 1;
  }
}

console.log(`Sending demo traffic for ${seconds} s. Watch it at ${gateway}/_gate/console`);
try {
  await Promise.all(TRADERS.map(trade));
  console.log('Responses by status:', statuses);
} catch (error) {
  console.error(
    `The gateway at ${gateway} did not answer as expected. Is "npm start" running?\n${(error as Error).message}`,
  );
  process.exit(1);
}
