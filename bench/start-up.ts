// The Worker as Wrangler would upload it: its size, and the time to load it and compile its policy.
import { mkdirSync } from 'node:fs';
import { roundsOr } from './measure.ts';
import { figure, spread, table } from './report.ts';
import { figureFromWrangler, gzippedKiB, MAX_GZIPPED_KIB } from './size.ts';

const FOLDER = '.wrangler/bench';
const UPLOAD = `${FOLDER}/worker.bundle`;
const CHECK = ['check', 'startup', '--worker', UPLOAD, '--outfile', `${FOLDER}/start-up.cpuprofile`];

export function benchStartUp(): void {
  mkdirSync(FOLDER, { recursive: true });
  const size = gzippedKiB('--outfile', UPLOAD);
  const times = Array.from({ length: roundsOr(3) }, () => figureFromWrangler(CHECK, /Active: ([\d.]+) ms/));
  table('Start-up', [
    {
      'The Worker': 'Start-up time',
      Measured: spread(times, ' ms'),
      Limit: "1,000 ms, which is Cloudflare's",
    },
    {
      'The Worker': 'Size, gzipped, console aside',
      Measured: `${figure(size)} KiB`,
      Limit: `${MAX_GZIPPED_KIB} KiB, which is the project's`,
    },
  ]);
}
