import { nameOfSource, type Source } from '../../../protocol/signed-keys.ts';
import { BoundedMap } from '../../../runtime/bounded-map.ts';

const STRIKES = { count: 10, withinMs: 60_000 };
const BLOCK_MS = 10_000;
const MAX_SOURCES = 10_000;

/** The origin's latest rejections of each source, with those of exits apart. They cost no write, so a restart forgives them. */
export class Rejections {
  #times: BoundedMap<string, number[]> | undefined;

  count(source: Source, exit: boolean, now: number): void {
    this.#times ??= new BoundedMap(MAX_SOURCES);
    const times = this.#times.obtain(nameOf(source, exit), () => []);
    if (times.push(now) > STRIKES.count) times.shift();
  }

  blockedUntil(source: Source, exit: boolean): number {
    const times = this.#times?.get(nameOf(source, exit));
    if (times?.length !== STRIKES.count) return 0;
    const latest = times.at(-1) as number;
    return latest - (times[0] as number) < STRIKES.withinMs ? latest + BLOCK_MS : 0;
  }
}

function nameOf(source: Source, exit: boolean): string {
  return `${exit} ${nameOfSource(source)}`;
}
