import { expect, test } from 'vitest';
import { deployment } from '../../support/deployment.ts';
import { useGateway } from '../../support/gateway.ts';
import { useSockets } from '../sockets.ts';
import { op, outcomes, tradingPolicy } from './trading.ts';

const compatibilityFlags = [...deployment.compatibilityFlags, 'no_web_socket_compression'];
const gate = useGateway(tradingPolicy(), { compatibilityFlags });
const connect = useSockets(gate);

test.each(['/v1/ws', '/v1/opaque'])(
  'under no_web_socket_compression, %s is relayed uncompressed',
  async (path) => {
    const socket = await connect(await gate.createKey(), { path });
    expect(socket.client.extensions).toBe('');
    expect(await outcomes(socket, op('cancel'))).toEqual(['forwarded']);
  },
);
