// `npm run example:fleet [seconds]`: the same bots with and without a governor, side by side.
import { setTimeout as sleep } from 'node:timers/promises';
import { startLocalGateway } from '../../scripts/local-gateway.ts';
import { fleetPolicy, LIMIT, runFleet } from './fleet.ts';

const seconds = Math.min(Number(process.argv[2]) || 90, 600);
const gateway = await startLocalGateway({ policy: fleetPolicy });
console.log(`Ten bots, four markets, ${LIMIT} requests a minute. This takes ${seconds} s.`);

const fleet = { exchangeUrl: gateway.url, seconds, tick: () => sleep(1000) };
const governor = {
  url: `${gateway.url}/_gate/governors/exchange/proxy`,
  token: gateway.secrets.SERVICE_TOKEN,
};
const [governed, ungoverned] = await Promise.all([
  runFleet({ ...fleet, key: await gateway.createKey({}), governor }),
  runFleet({ ...fleet, key: await gateway.createKey({}) }),
]);
console.table({ governed, ungoverned });
gateway.stop();
