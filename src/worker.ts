import { createGateway } from './index.ts';

export { Limiter } from './index.ts';

export default createGateway();
