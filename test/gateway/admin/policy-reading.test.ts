import { expect, test } from 'vitest';
import { compilePolicy } from '../../../src/engine/policy/policy.ts';
import { PolicyEditor } from '../../../src/gateway/admin/policy-editor.ts';
import { callsMadeBy } from '../../support/calls-made.ts';

const textOf = (length) =>
  JSON.stringify({
    tiers: { base: { limits: [{ requests: 5, window_seconds: 1 }] } },
    routes: Array.from({ length }, (_, at) => ({ match: `GET /r${at}`, cost: 6 })),
  });

test.each(['live', 'deployed'])('reading a %s policy again takes no work for its routes', async (from) => {
  const source = textOf(from === 'live' ? 1 : 1000);
  const current = { version: 1, text: from === 'live' ? textOf(1000) : null };
  const deployment = { source, policy: compilePolicy(source), digest: 'd', compile: compilePolicy };
  const store = { livePolicy: async () => current };
  const env = { LIMITER: { idFromName: (name) => name, get: () => store, getByName: () => store } };
  const show = () => new PolicyEditor({ deployment, live: {} }, { env }).show();
  expect((await show()).resolved.routes).toHaveLength(1000);
  expect(await callsMadeBy(show)).toBeLessThan(1000);

  current.text = textOf(2);
  expect((await show()).warnings).toHaveLength(2);
});
