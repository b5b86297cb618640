// The CPU time of a workerd process, from Linux's own counters.
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';

const MICROS_PER_TICK = 10_000;

/** Miniflare does not give its process's id, so this finds the workerd that this process started last. */
function newestWorkerd(): number | undefined {
  if (process.platform !== 'linux') return undefined;
  const { status, stdout } = spawnSync('pgrep', ['-n', '-P', `${process.pid}`, 'workerd']);
  return status === 0 ? Number(`${stdout}`) : undefined;
}

/** Reads the user and system time of all the newest runtime's threads, in µs. It reads NaN without Linux and `pgrep`. */
export function cpuClockOfNewestRuntime(): () => number {
  const pid = newestWorkerd();
  if (pid === undefined) return () => Number.NaN;
  return () => {
    const [userTicks, systemTicks] = readFileSync(`/proc/${pid}/stat`, 'utf8').split(' ').slice(13, 15);
    return (Number(userTicks) + Number(systemTicks)) * MICROS_PER_TICK;
  };
}
