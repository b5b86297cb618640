import * as headgate from '../../src/index.ts';
import { countCall, meterStorage, withCounts } from './meter.ts';

export * from '../../src/index.ts';

export class Limiter extends headgate.Limiter {
  constructor(ctx: DurableObjectState, env: unknown) {
    meterStorage(ctx.storage);
    super(ctx, env);
  }

  override admit(...args: Parameters<headgate.Limiter['admit']>): ReturnType<headgate.Limiter['admit']> {
    countCall();
    return super.admit(...args);
  }
}

export default withCounts(headgate.createGateway());
