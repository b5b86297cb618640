import { trading } from './trading.ts';

/** The built-in policies, by the name that `POLICY` and `extends` take. */
export const presets = { trading } as const;
