import { createGateway } from './index.ts';

export { Limiter, Switchboard } from './index.ts';

export default createGateway();
