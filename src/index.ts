export { createGateway, type GatewayOptions } from './gateway/gateway.ts';
export type { Identity } from './gateway/identify.ts';
export { Governor } from './governor/governor.ts';
export { Limiter } from './limiter/limiter.ts';
export type { RateLimitEnv, RateLimitInfo } from './middleware/context.ts';
export { type RateLimitOptions, rateLimit } from './middleware/rate-limit.ts';
export { definePolicy, type PolicyInput, presets } from './policy/index.ts';
export type { Bindings } from './runtime/invocation.ts';
export { Switchboard } from './switchboard/switchboard.ts';
