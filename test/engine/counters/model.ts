// The rules written as plainly as possible, with no thought for speed: every admission is kept for
// good, and waits are found by trying times.

const stampOf = (limit, now) => {
  const tick = Math.ceil(limit.windowMs / 60_000);
  return Math.ceil(now / tick) * tick;
};

export class Model {
  clock = 0;
  log = [];

  used(limit, now) {
    const live = this.log.filter(({ id, stamp }) => id === limit.id && now < stamp + limit.windowMs);
    return live.reduce((sum, { cost }) => sum + cost, 0);
  }

  fits(limits, cost, now) {
    return limits.every((limit) => this.used(limit, now) + cost <= limit.requests);
  }

  /** The limits that would pay at this time, if any would. */
  payers(plan, now) {
    const choices = plan.budgets.length === 0 ? [[]] : plan.budgets;
    return choices
      .map((budget) => [...budget, ...plan.limits])
      .find((limits) => this.fits(limits, plan.cost, now));
  }

  decide(plan, time) {
    this.clock = Math.max(this.clock, time);
    const payers = this.payers(plan, this.clock);
    if (payers) {
      for (const limit of payers) {
        this.log.push({
          id: limit.id,
          stamp: stampOf(limit, this.clock),
          windowMs: limit.windowMs,
          cost: plan.cost,
        });
      }
      return { outcome: 'admitted' };
    }
    const retryAt = this.expiries().find((time) => this.payers(plan, time));
    return retryAt === undefined ? { outcome: 'too-costly' } : { outcome: 'refused', retryAt };
  }

  standing(limit) {
    const remainingAt = (time) => Math.max(0, limit.requests - this.used(limit, time));
    const remaining = remainingAt(this.clock);
    const emptyAt = [this.clock, ...this.expiries()].find((time) => this.used(limit, time) === 0);
    return {
      limit,
      remaining,
      fullAt: emptyAt > this.clock && emptyAt < this.clock + limit.windowMs ? emptyAt : undefined,
      resetAt: this.expiries().find((time) => remainingAt(time) > remaining) ?? this.clock,
    };
  }

  expiries() {
    const times = this.log.map(({ stamp, windowMs }) => stamp + windowMs).filter((time) => time > this.clock);
    return [...new Set(times)].sort((a, b) => a - b);
  }
}
