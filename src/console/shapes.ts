// The admin API's answers, as types only: nothing of the gateway is bundled into the page.
export type { KeyJson as Key } from '../admin/key-schemas.ts';
export type { TiersReport as Tiers } from '../gateway/tiers.ts';
export type { GovernorStatus } from '../governor/status.ts';
export type { TrafficReport as Traffic, UsageReport as Usage } from '../usage/schemas.ts';
