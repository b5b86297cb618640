export { createGateway, type GatewayOptions } from './gateway/gateway.ts';
export { Governor } from './governor/governor.ts';
export { Limiter } from './limiter/limiter.ts';
export { presets } from './policy/presets/index.ts';
export { Switchboard } from './switchboard/switchboard.ts';
