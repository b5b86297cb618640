import { nameOfSource, PROOF_MS, type Source } from '../../protocol/signed-keys.ts';
import { BoundedMap } from '../../runtime/bounded-map.ts';

const MAX_PROVEN = 20_000;
const MAX_SHED = 20_000;
/** A source that was refused is told to wait this long, so repeating that cannot delay an owner who obeys. */
const SHED_FOR_MS = 1000;

/** What an isolate has heard of sources. Only an accepted signature adds a proven one, so forgers cannot push them out. */
export class KnownSources {
  readonly #provenAt = new BoundedMap<string, number>(MAX_PROVEN);
  #shedAt = new BoundedMap<string, number>(MAX_SHED);

  provenAt(source: Source, now: number): number | undefined {
    const at = this.#provenAt.get(nameOfSource(source));
    return at !== undefined && now < at + PROOF_MS ? at : undefined;
  }

  noteProof(source: Source, at: number | undefined): void {
    if (at === undefined) this.#provenAt.delete(nameOfSource(source));
    else this.#provenAt.set(nameOfSource(source), at);
  }

  /** Whether the source was refused on this route a moment ago. */
  isShed(source: Source, route: string, now: number): boolean {
    const at = this.#shedAt.get(`${nameOfSource(source)}\n${route}`);
    return at !== undefined && Math.abs(now - at) < SHED_FOR_MS;
  }

  shed(source: Source, route: string, now: number): void {
    this.#shedAt.set(`${nameOfSource(source)}\n${route}`, now);
  }

  forgetShed(): void {
    this.#shedAt = new BoundedMap(MAX_SHED);
  }
}
