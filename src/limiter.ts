import { Limiter as CountingObject } from './objects/limiter/counting.ts';
import type { Bindings } from './protocol/bindings.ts';
import type { RelayObject } from './protocol/objects.ts';
import type { SocketHandover } from './protocol/sockets.ts';
import { hostSocket, type OpenSocket } from './streams/websocket/host.ts';

/**
 * The class of the objects that count, and of those that each relay one socket. No object does both.
 * A class of its own would take a binding, and a migration that no deploy can be rolled back past.
 */
export class Limiter extends CountingObject implements RelayObject {
  #open: OpenSocket | undefined;

  async takeOver(handover: SocketHandover): Promise<void> {
    this.#open = await hostSocket(handover, this.ctx, this.env as Bindings);
  }

  override fetch(upgrade: Request): Promise<Response> {
    const open = this.#open;
    this.#open = undefined;
    if (open === undefined) throw new Error('no socket has been handed over');
    return open(upgrade);
  }
}
