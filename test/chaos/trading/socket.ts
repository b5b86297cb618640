import { once } from 'node:events';
import { WebSocket } from 'ws';
import { until } from '../../support/http.ts';

const ACCOUNTED_WITHIN_MS = 30_000;

/** The calls in a message or a reply. All of one message's have its number as their id. */
export const callsIn = (text) => [JSON.parse(text)].flat();

/** A client's socket, with all that it sent, all that the origin got of that, and the gateway's replies. */
export class TradingSocket {
  sent = [];
  replies = [];
  /** Set once the test has done something that ends it. */
  isDoomed = false;
  /** Set once the client sends no more. */
  isRetired = false;
  /** The code and reason. */
  closed;
  #client;

  /** `forwarded` is the origin's log for it. */
  constructor(url, headers, { forwarded, market, logsIn }) {
    Object.assign(this, { forwarded, market, logsIn });
    this.#client = new WebSocket(url, { headers });
    this.#client.on('error', () => {});
    this.#client.on('close', (code, reason) => (this.closed = `${code} ${reason}`));
    this.#client.on('message', (data) => {
      const [reply] = callsIn(data);
      // A refused login leaves the socket of no use.
      if (reply.id === 'login') this.close();
      else if (!reply.welcome) this.replies.push(reply);
    });
  }

  opened() {
    return once(this.#client, 'open').then(Boolean, () => false);
  }

  /** Whether it is open, and has shown that it is the key's. */
  get isTrading() {
    return this.forwarded.length > 0 && !this.closed && !this.isRetired;
  }

  logIn({ key }) {
    this.#client.send(JSON.stringify({ id: 'login', op: 'login', key }));
  }

  /** One call, or a list of them. */
  send(ops) {
    const call = (op) => ({ id: this.sent.length, op });
    this.sent.push(JSON.stringify(Array.isArray(ops) ? ops.map(call) : call(ops)));
    this.#client.send(this.sent.at(-1));
  }

  /** Waits until all sent so far is forwarded or answered, or it has closed. Throws if neither comes about. */
  async accountedFor() {
    const { length } = this.sent;
    const isOver = () => this.closed !== undefined || this.forwarded.length + this.replies.length >= length;
    await until(isOver, Boolean, ACCOUNTED_WITHIN_MS).catch(() => {
      throw new Error(`An open socket neither forwarded nor answered ${this.unaccounted()}`);
    });
  }

  unaccounted() {
    const known = new Set([...this.forwarded, ...this.replies.map(({ id }) => this.sent[id])]);
    return this.sent.filter((text) => !known.has(text));
  }

  /** A socket that has closed already has no such excuse. */
  doom() {
    this.isDoomed ||= this.closed === undefined;
  }

  close() {
    this.doom();
    this.#client.close();
  }
}
