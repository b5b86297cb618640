import { createGateway } from './index.ts';

export { Governor, Limiter, Switchboard } from './index.ts';

export default createGateway();
