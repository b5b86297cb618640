import { expect, test } from 'vitest';
import { freshCounters } from '../../../src/engine/policy/fresh-counters.ts';
import { PolicyError } from '../../../src/engine/policy/parse.ts';
import { placeProblems } from '../../../src/engine/policy/placed-problems.ts';
import { compilePolicy } from '../../../src/engine/policy/policy.ts';
import { warningsOf } from '../../../src/engine/policy/warnings.ts';
import { callsMadeBy } from '../../support/calls-made.ts';

const of = (requests, more = {}) => [{ requests, window_seconds: 1, ...more }];
const times = (length, make) => Array.from({ length }, (_, index) => make(index));

/** It has a tier for each ten routes, so work that goes by routes times tiers grows with the square of its size. */
function textOf(size, routeAt, rest) {
  const tier = (at) => [`t${at}`, { limits: of(100 + at), max_batch: 9, budgets: { weight: of(100 + at) } }];
  const routes = times(size, (at) => ({ name: `r${at}`, match: `POST /r${at}`, ...routeAt(at) }));
  return JSON.stringify({ tiers: Object.fromEntries(times(size / 10, tier)), routes, ...rest });
}

function check(text) {
  try {
    const policy = compilePolicy(text);
    placeProblems(text, warningsOf(policy));
    freshCounters(policy, policy);
  } catch (error) {
    if (!(error instanceof PolicyError)) throw error;
    return 'refused';
  }
  return 'loaded';
}

const login = { key: 'body.key', accepted: 'true' };
const onSocket = (at) => ({
  match: 'MESSAGE /ws',
  when: 'body.op == 1',
  ...(at ? { lane: 'order' } : { login }),
});

test.each([
  ['costs and budgets', 'loaded', (at) => ({ cost: 2 + (at % 50), spends: { weight: 2 + (at % 50) } })],
  ['costs that no tier admits', 'loaded', (at) => ({ cost: 1000 + at })],
  ['batches', 'loaded', () => ({ batch: true, cost: 'items', limits: of(50) })],
  [
    'a dialect',
    'loaded',
    () => ({ spends: { weight: 1 } }),
    { dialect: { headers: { 'X-N': 'limit.used' } } },
  ],
  ['exits that spend a budget', 'loaded', () => ({ lane: 'cancel', spends: { weight: 2 } })],
  ['orders with a when', 'loaded', (at) => (at % 2 ? { lane: 'order', when: 'body.op == 1' } : {})],
  ['patterns with suffixes', 'loaded', (at) => ({ match: times(8, (n) => `GET /a/{id}.s${at}x${n}`) })],
  ['signed messages', 'loaded', onSocket, { signed_keys: true }],
  ['wrong expressions', 'refused', () => ({ when: 'body.' })],
  ['unknown budgets', 'refused', () => ({ spends: { wieght: 1 } })],
])('checking a policy of %s takes work in proportion to it', async (_, outcome, routeAt, rest = {}) => {
  const [small, large] = [textOf(100, routeAt, rest), textOf(500, routeAt, rest)];
  expect(check(small)).toBe(outcome);
  const few = await callsMadeBy(() => check(small));
  expect((await callsMadeBy(() => check(large))) / few).toBeLessThan(5.5);
});
