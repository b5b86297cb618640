import { createGateway } from './index.ts';

export { Governor, Limiter, Switchboard, Usage } from './index.ts';

export default createGateway();
