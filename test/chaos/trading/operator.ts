import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../../support/http.ts';
import { policyEdition } from './policy.ts';

const CHANGE_EVERY_MS = 700;

/** Changes the live policy again and again, whatever is crashing. */
export class Operator {
  /** The changes that the gateway said it had saved. */
  saved = [];
  /** Those of them that it later did not have. */
  lost = [];
  #editions = 0;
  #isRunning = true;
  #cluster;
  #work;

  constructor(cluster) {
    this.#cluster = cluster;
    this.#work = this.#run();
  }

  stop() {
    this.#isRunning = false;
    return this.#work;
  }

  /** Gives the edition, if it was saved. */
  async change() {
    const edition = ++this.#editions;
    const response = await this.#cluster.admin('PUT /policy', policyEdition(edition));
    if (response.status === 400) throw new Error(response.text);
    if (response.status !== 200) return undefined;
    this.saved.push({ edition, version: response.json.version });
    return edition;
  }

  async #run() {
    while (this.#isRunning) {
      await this.change();
      await sleep(CHANGE_EVERY_MS);
      await this.#checkKept();
    }
  }

  async #checkKept() {
    const last = this.saved.at(-1);
    const isOver = ({ status }) => status === 200 || !this.#isRunning;
    const shown = await until(() => this.#cluster.admin('GET /policy'), isOver, 120_000);
    if (last !== undefined && shown.status === 200 && !(shown.json.version >= last.version))
      this.lost.push(last);
  }
}
