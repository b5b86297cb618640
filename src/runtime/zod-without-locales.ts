// The bundler's stand-in for "zod" (see `alias` in wrangler.toml). @hono/zod-openapi imports the whole
// `z` namespace to patch one prototype, which would keep every locale in the Worker and double its size.
import { ZodType } from 'zod/v4';

export * from 'zod/v4';
export const z = { ZodType };
