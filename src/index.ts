export { createGateway, type GatewayOptions } from './gateway/gateway.ts';
export { Limiter } from './limiter/limiter.ts';
export { presets } from './policy/presets/index.ts';
export { Switchboard } from './switchboard/switchboard.ts';
