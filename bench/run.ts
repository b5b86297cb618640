// `npm run bench`, or `npm run bench -- engine` for some parts only. All traffic stays on loopback.

import { cpus } from 'node:os';
import { benchCallers } from './callers.ts';
import { benchConsole } from './console.ts';
import { benchCost } from './cost.ts';
import { benchEngine } from './engine.ts';
import { benchFloods } from './floods.ts';
import { benchGovernor } from './governor.ts';
import { benchKeys } from './keys.ts';
import { benchLanguage } from './language.ts';
import { benchProxy } from './proxy.ts';
import { benchReplay } from './replay.ts';
import { table } from './report.ts';
import { benchSockets } from './sockets.ts';
import { benchStreams } from './streams.ts';

const parts = {
  engine: benchEngine,
  keys: benchKeys,
  cost: benchCost,
  proxy: benchProxy,
  language: benchLanguage,
  callers: benchCallers,
  governor: benchGovernor,
  streams: benchStreams,
  sockets: benchSockets,
  floods: benchFloods,
  replay: benchReplay,
  console: benchConsole,
};
const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(parts);
if (!chosen.every((name) => Object.hasOwn(parts, name))) {
  console.error(`The parts are ${Object.keys(parts).join(', ')}.`);
  process.exit(2);
}

console.log(`Local figures: ${cpus().length} cores of ${cpus()[0].model}, Node ${process.version}`);
const targets = [];
for (const name of chosen) targets.push(...(await parts[name]()));
table('Targets', targets);
