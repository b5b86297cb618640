// A scenario is stored by one side and checked by the next, through each stage of a deploy and a rollback.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { Deployment } from './deployment.ts';
import { startExchange } from './scenario/exchange.ts';
import { releasesSince, TODAY } from './versions.ts';

function journeysOf(release) {
  const released = { worker: release, objects: release };
  const current = { worker: TODAY, objects: TODAY };
  const newWorker = { worker: TODAY, objects: release };
  const newObjects = { worker: release, objects: TODAY };
  return [
    [`an upgrade from ${release.name}`, released, current],
    [`a rollback to ${release.name}`, current, released],
    [`today's Worker on the objects of ${release.name}, then the reverse`, newWorker, newObjects],
    [`the Worker of ${release.name} on today's objects, then the reverse`, newObjects, newWorker],
  ];
}

/**
 * Runs a scenario four ways on the release `since` and on each later one.
 *
 * A case has a `name`, a `store(gate)` that runs before the restart, and a `verify(gate, stored)` that runs after it.
 * Both speak HTTP alone. `cases` are stored in order and verified in the reverse, so what lapses soonest or stops the
 * others comes last. `casesAtStop` follow them, and their writes are left unfinished.
 *
 * The rest shows that the cases reach what they are meant to. `tables` must all hold rows, by class. Each of `forms`
 * must hold for the limiter's rows. The limiter must be sent each of `messages`.
 */
export function describeJourneys({ since, policyFor, cases, casesAtStop = [], tables, forms, messages }) {
  describe.each(releasesSince(since).flatMap(journeysOf))('%s', (_, before, after) => {
    const stored = new Map();
    const onDisk = {};
    let heardBefore: string[];
    let gate: Deployment;

    beforeAll(async () => {
      const origin = await startExchange();
      gate = new Deployment(origin, policyFor(origin));
      await gate.start(before);
      for (const each of cases) stored.set(each, await each.store(gate));
      await gate.finishPendingWrites();
      for (const each of casesAtStop) stored.set(each, await each.store(gate));
      heardBefore = await gate.messagesHeard();
      await gate.stop();
      for (const [className, names] of Object.entries(tables))
        for (const table of names) onDisk[`${className} ${table}`] = gate.rowsOnDisk(className, table);
      await gate.start(after);
    });

    afterAll(async () => {
      await gate.remove();
      gate.origin.close();
    });

    test('every table held rows, and they were stored in every form', () => {
      expect(Object.keys(onDisk).filter((table) => onDisk[table].length === 0)).toEqual([]);
      const pages = onDisk['Limiter pages_v1'].map(({ body }) => JSON.parse(body));
      const found = { pages, open: pages.flatMap((page) => page.open), orders: onDisk['Limiter orders_v1'] };
      expect(Object.keys(forms).filter((form) => !forms[form](found))).toEqual([]);
    });

    for (const each of [...cases, ...casesAtStop].reverse())
      test(each.name, () => each.verify(gate, stored.get(each)));

    // The two mixed journeys swap sides, so each version's Worker has sent all of these to the other's objects.
    test('the limiter was sent every kind of message', async () => {
      const heard = [...heardBefore, ...(await gate.messagesHeard())];
      expect(messages.filter((message) => !heard.includes(message))).toEqual([]);
    });
  });
}
