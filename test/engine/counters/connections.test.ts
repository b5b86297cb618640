// Dropping sockets' counters from a journal, among counters that must stay.
import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { idOnConnection } from '../../../src/engine/counters/connection.ts';
import { Disk, planOf, SEEDED, START, windowOf } from './disk.ts';

const DAY = 86_400_000;
const KINDS = [{}, { burst: 1000 }, { period: 'fixed' }, { value: 'abc' }];
const socketOf = (n) => `${n}`.padStart(36, '0');
const limitsOf = (n) =>
  KINDS.map((kind, index) => {
    const limit = windowOf(`kind${index}`, 1000, DAY, kind);
    return { ...limit, id: idOnConnection(limit.id, socketOf(n)) };
  });

function drop(disk, sockets) {
  const { rewritten, emptied } = disk.journal.dropConnections(sockets.map(socketOf), () =>
    disk.rows.values(),
  );
  for (const row of rewritten) disk.store(row);
  for (const slot of emptied) disk.rows.delete(slot);
}

test('what is dropped is stored nowhere, and the rest stay exact through evictions', async () => {
  const step = fc.record({ socket: fc.nat(29), act: fc.nat(19) });
  await fc.assert(
    fc.property(fc.array(step, { minLength: 200, maxLength: 200 }), (steps) => {
      const [disk, spent] = [new Disk(), Array(30).fill(0)];
      let time = START;
      for (const { socket, act } of steps) {
        if (act === 0) disk.evict(time);
        else if (act < 4) {
          drop(disk, [socket]);
          spent[socket] = 0;
          expect([...disk.rows.values()].some(({ body }) => body.includes(socketOf(socket)))).toBe(false);
        } else if (disk.decide(planOf(limitsOf(socket)), ++time).outcome === 'admitted') spent[socket]++;
      }
      disk.evict(time);
      const left = (n) =>
        disk.journal.ledger.read(planOf(limitsOf(n)), time).standings.map((s) => s.remaining);
      expect(spent.map((_, n) => left(n))).toEqual(spent.map((count) => KINDS.map(() => 1000 - count)));
    }),
    { ...SEEDED, numRuns: 25 },
  );
});

test('600 sockets that close leave one small row', () => {
  const [disk, sockets] = [new Disk(), Array.from({ length: 600 }, (_, n) => n)];
  for (const n of sockets) disk.decide(planOf(limitsOf(n)), START + n);
  expect(disk.rows.size).toBeGreaterThan(50);
  drop(disk, sockets);
  expect([disk.rows.size, [...disk.journal.ledger.counters()].length]).toEqual([1, 0]);
  expect(disk.bytes).toBeLessThan(300);
});
