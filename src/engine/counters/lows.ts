/** About as many charges as this can be under way at once and each be refunded in full. */
const MAX_LOWS = 128;

/** The debt fell to `debt` just before the charge marked `mark`, and has not been lower since. */
interface Low {
  readonly mark: number;
  readonly debt: number;
}

/**
 * How much of each recent charge still counts, in a debt that is paid off steadily. A charge counts by no more than the
 * lowest that the debt has been since. So the recent lows are kept, in rising order, and a refund never takes from a later charge.
 */
export class Lows {
  #lows: Low[] = [];

  /** `pairs` are marks and debts, as `toPairs` gives them. */
  constructor(pairs: readonly number[] = []) {
    for (let index = 0; index < pairs.length; index += 2)
      this.#lows.push({ mark: pairs[index] as number, debt: pairs[index + 1] as number });
  }

  get lastMark(): number | undefined {
    return this.#lows.at(-1)?.mark;
  }

  /** `debt` is what was owed just before the charge. */
  noteCharge(mark: number, debt: number): void {
    const lows = this.#lows;
    while ((lows.at(-1)?.debt ?? -1) >= debt) lows.pop();
    if (lows.push({ mark, debt }) <= MAX_LOWS) return;
    const gapAfter = (index: number): number => (lows[index + 1] as Low).debt - (lows[index] as Low).debt;
    let nearest = 0;
    for (let index = 1; index < MAX_LOWS; index++) if (gapAfter(index) < gapAfter(nearest)) nearest = index;
    lows.splice(nearest, 2, merged(lows.slice(nearest, nearest + 2)));
  }

  /** Takes up to `most` off the marked charge, and says how much of that still counted. */
  refund(mark: number, most: number): number {
    const since = this.#lows.filter((low) => low.mark > mark);
    const taken = Math.min(most, since[0]?.debt ?? most);
    this.#lows = this.#lows.filter((low) => low.mark <= mark);
    for (const low of since) this.noteCharge(low.mark, low.debt - taken);
    return taken;
  }

  /** At most `most` pairs, to be stored. The latest lows become one. */
  toPairs(most = MAX_LOWS): number[] {
    const lows = this.#lows;
    const kept = lows.length <= most ? lows : [...lows.slice(0, most - 1), merged(lows.slice(most - 1))];
    return kept.flatMap(({ mark, debt }) => [mark, debt]);
  }
}

/** One low for several, at the lowest debt and the latest mark, which can only lessen a refund. */
function merged(lows: readonly Low[]): Low {
  return { mark: (lows.at(-1) as Low).mark, debt: (lows[0] as Low).debt };
}
