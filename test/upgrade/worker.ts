// Any version's gateway, with a clock that tests set. It uses nothing but the package's public exports.
import * as headgate from 'headgate';

/** Shorter timers only gather calls, and a request may be waiting for one. */
const SHORTEST_HELD_TIMER_MS = 300;

const LIMITER_METHODS = `admit decide fence settle release draw drawExtended inspect pardon reset issuerKeys
  livePolicy savePolicy policyVersions policyText takeOver`.split(/\s+/);

const state = { now: 0, timersHeld: false };
const gateways = new Map();
/** By id, the binding of each object that has woken. */
const woken = new Map();

/** What the limiter objects have been sent and have answered, in the words of `noteCall`. */
const heard = new Set();

const realSetTimeout = setTimeout;
Date.now = () => state.now;
globalThis.setTimeout = (run, ms, ...args) =>
  realSetTimeout(state.timersHeld && ms >= SHORTEST_HELD_TIMER_MS ? () => {} : run, ms, ...args);
console.info = console.warn = () => {};

/** The clock is far ahead of the real one, so the runtime fires no alarm by itself. */
const withAlarmControl = (Base, binding) =>
  class extends Base {
    constructor(ctx, env) {
      super(ctx, env);
      woken.set(`${ctx.id}`, binding);
    }

    async runAlarmIfDue() {
      const due = await this.ctx.storage.getAlarm();
      if (due === null || due > state.now) return;
      await this.ctx.storage.deleteAlarm();
      await this.alarm();
    }
  };

/** Notes the method, and of a batch each field that is set, as `slot` and `slot.renewal`, and each `outcome:stale`. */
function noteCall(method, [requests], result) {
  heard.add(method);
  if (method !== 'admit' && method !== 'decide') return;
  const fieldsOf = (value) =>
    Object.keys(typeof value === 'object' ? value : {}).filter((name) => value[name]);
  for (const request of JSON.parse(requests)) {
    for (const field of fieldsOf(request)) {
      heard.add(field);
      for (const inner of fieldsOf(request[field])) heard.add(`${field}.${inner}`);
    }
  }
  const responses = method === 'decide' ? result.responses : result;
  for (const { outcome } of typeof responses === 'string' ? JSON.parse(responses) : responses)
    heard.add(`outcome:${outcome}`);
}

/** It adds no method that the version lacks, since a call to such a method has to fail. */
function withCallsNoted(Base) {
  class Noting extends Base {}
  for (const method of LIMITER_METHODS.filter((name) => name in Base.prototype)) {
    Noting.prototype[method] = function (...args) {
      const result = Base.prototype[method].apply(this, args);
      noteCall(method, args, result);
      return result;
    };
  }
  return Noting;
}

export const Limiter = withAlarmControl(withCallsNoted(headgate.Limiter), 'LIMITER');
export const Governor = withAlarmControl(headgate.Governor, 'GOVERNOR');
export const Usage = withAlarmControl(headgate.Usage, 'USAGE');
export const Switchboard = headgate.Switchboard;

const controls = {
  set: (changes) => Object.assign(state, changes),
  heard: () => [...heard],
  async alarms(_, env) {
    for (const [id, binding] of woken) await env[binding].get(env[binding].idFromString(id)).runAlarmIfDue();
  },
};

/** Each name has a gateway, and so caches, of its own, as separate isolates do. */
function gatewayOf(name) {
  if (!gateways.has(name)) gateways.set(name, headgate.createGateway());
  return gateways.get(name);
}

export default {
  async fetch(request, env, ctx) {
    const control = /\/__test\/(\w+)$/.exec(request.url)?.[1];
    if (control) return Response.json((await controls[control](await request.json(), env)) ?? null);
    return gatewayOf(request.headers.get('x-test-isolate')).fetch(request, env, ctx);
  },
};
