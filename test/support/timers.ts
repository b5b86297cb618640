// Lets a test end one of the Worker's long waits early. Until then each is a real timer, which keeps its request alive.

const SHORTEST_MS = 5000;
const { setTimeout: setReal, clearTimeout: clearReal } = globalThis;
const pending = new Map();

globalThis.setTimeout = (callback, ms, ...args) => {
  if (!(ms >= SHORTEST_MS)) return setReal(callback, ms, ...args);
  const fire = () => {
    if (!pending.has(timer)) return;
    clearTimeout(timer);
    callback(...args);
  };
  // On workerd each request numbers its own timers, so the number is boxed to make a key of it.
  const timer = Object(setReal(fire, ms));
  // What follows a promise runs as part of the request that made it, whoever resolves it.
  const hurried = Promise.withResolvers();
  hurried.promise.then(fire);
  pending.set(timer, { ms, hurry: hurried.resolve });
  return timer;
};

globalThis.clearTimeout = (timer) => {
  pending.delete(timer);
  clearReal(timer?.valueOf());
};

/** Fires the timers that were set for exactly `ms`. Other deadlines stand. */
export function hurry(ms) {
  for (const timer of pending.values()) if (timer.ms === ms) timer.hurry();
}
