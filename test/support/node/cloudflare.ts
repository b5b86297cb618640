// Stands in for `cloudflare:workers` and `cloudflare:sockets`.

export const env = {};

export class DurableObject {
  constructor(ctx, env) {
    this.ctx = ctx;
    this.env = env;
  }
}

export function connect() {
  throw new Error('TCP needs workerd.');
}
