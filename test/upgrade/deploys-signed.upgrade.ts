// What releases store under signed keys, which came with 0.2.0.
import { describeJourneys } from './journeys.ts';
import { SIGNED_POLICY, signedKeys } from './scenario/signed-keys.ts';
import { verdicts } from './scenario/verdicts.ts';

describeJourneys({
  since: '0.2.0',
  policyFor: () => SIGNED_POLICY,
  cases: [...signedKeys, ...verdicts],
  tables: { Limiter: ['pages_v1', 'orders_v1', 'proofs_v1', 'slots_v1'] },
  forms: {
    'unproven order': ({ orders }) =>
      orders.some(({ id, source }) => /^ {256}\S/.test(id) && source !== null),
    'adopted order': ({ orders }) => orders.some(({ id, source }) => /^\S/.test(id) && source !== null),
  },
  messages: [
    ...['source', 'exit', 'outcome:unproven', 'claimOnly', 'settle'],
    ...['report.proven', 'report.owed', 'report.rejected', 'adjustments', 'outcome:blocked'],
    ...['slot', 'slot.renewal', 'release', 'takeOver', 'outcome:stale'],
  ],
});
