import { hash, randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { objectStorage } from './storage.ts';

/** Node runs work to its end without being asked, and workerd only logs a failure in it. */
export const background = { waitUntil: (work) => void Promise.resolve(work).catch(console.log) };

const idOf = (text, name) => ({ name, toString: () => text });

/** A Durable Object namespace. As over RPC, a call arrives in a later turn, and its arguments and result are copies. */
export function objectNamespace(ObjectClass, env, folder) {
  const awake = new Map();

  function wake(id) {
    if (!awake.has(`${id}`)) {
      const abort = () => {
        awake.delete(`${id}`);
        throw new Error('The object was aborted.');
      };
      const storage = objectStorage(join(folder, `${id}.sqlite`));
      awake.set(`${id}`, new ObjectClass({ id, storage, abort, ...background }, env));
    }
    return awake.get(`${id}`);
  }

  async function call(id, method, args) {
    const copy = method === 'fetch' ? (value) => value : structuredClone;
    const sent = copy(args);
    await nextTurn();
    return copy(await wake(id)[method](...sent));
  }

  const idFromName = (name) => idOf(hash('sha256', `${ObjectClass.name} ${name}`), name);
  const get = (id) =>
    new Proxy(
      {},
      { get: (_, method) => (method === 'then' ? undefined : (...args) => call(id, method, args)) },
    );
  return {
    get,
    idFromName,
    getByName: (name) => get(idFromName(name)),
    newUniqueId: () => idOf(randomUUID()),
    evict: (name) => awake.delete(`${idFromName(name)}`),
  };
}
