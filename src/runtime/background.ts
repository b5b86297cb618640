/** Keeps the runtime alive until work is done, after a response has been sent or its client has gone. */
export interface Background {
  waitUntil(work: Promise<unknown>): void;
}

/** Gives `work` back, and sees that it runs to its end even if the client that waits for it hangs up. */
export function outliveClient<Result>(work: Promise<Result>, background: Background): Promise<Result> {
  background.waitUntil(work.catch(ignore));
  return work;
}

function ignore(): void {}
