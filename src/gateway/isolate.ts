import { KeyCache } from '../keys/cache.ts';
import { compilePolicy } from '../policy/policy.ts';
import type { Bindings } from '../runtime/invocation.ts';
import { QuietLog, reasonOf } from '../runtime/log.ts';
import { Gate } from './gate.ts';
import { Origin } from './origin.ts';

const REQUIRED_BINDINGS = [
  ['LIMITER', 'getByName', 'a Durable Object binding to the class Limiter'],
  ['SWITCHBOARD', 'idFromName', 'a Durable Object binding to the class Switchboard'],
  ['DB', 'prepare', 'a D1 binding'],
] as const;

/** Something that configuration gave, or why it could not. */
export type Configured<Part> = Part | Misconfiguration;

export class Misconfiguration {
  readonly cause: string;

  constructor(cause: string) {
    this.cause = cause;
  }
}

/** What one isolate keeps for a gateway between requests. Its configuration is read once. */
export class Isolate {
  readonly log = new QuietLog();
  readonly keys = new KeyCache(this.log);
  readonly gate: Configured<Gate>;
  readonly origin: Configured<Origin>;

  constructor(env: Bindings, policy: unknown) {
    const gate = configure(() => {
      requireBindings(env);
      return new Gate(compilePolicy(policy ?? (env.POLICY || 'trading')), this.keys, this.log);
    });
    this.gate = gate;
    this.origin =
      gate instanceof Misconfiguration
        ? gate
        : configure(() => new Origin(env, gate.policy.originTimeoutMs, this.log));
  }
}

function configure<Part>(build: () => Part): Configured<Part> {
  try {
    return build();
  } catch (error) {
    return new Misconfiguration(reasonOf(error));
  }
}

function requireBindings(env: Bindings): void {
  for (const [name, method, kind] of REQUIRED_BINDINGS) {
    if (typeof Reflect.get(Object(env[name]), method) !== 'function')
      throw new Error(`${name}: missing; add ${kind}`);
  }
}
