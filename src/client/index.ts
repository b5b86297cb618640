export type { GovernorStatus } from '../governor/status.ts';
export type { OrderIntent, RiskVote } from '../governor/vote.ts';
export { GatewayError } from '../remote/service.ts';
export { type Client, type ClientOptions, createClient } from './client.ts';
export { CircuitOpenError, QueueFullError, RateLimitError } from './errors.ts';
export { createGovernorClient, type GovernorClient, type GovernorClientOptions } from './governor.ts';
export type { Heartbeat, HeartbeatOptions } from './heartbeat.ts';
export type { RequestKind } from './retry.ts';
