import type { ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';

const ITSELF = Symbol('socket');

/** What grpc-js keeps to itself: a handler's call wraps the interceptors' calls, and the last of those has the stream. */
interface Layer {
  readonly call?: Layer;
  readonly nextCall?: Layer;
  readonly stream?: ServerHttp2Stream;
}

/** HTTP/2 shows its socket only through a proxy, so the socket has to point to itself before gRPC gets it. */
export function findable(socket: Socket): Socket {
  return Object.assign(socket, { [ITSELF]: socket });
}

/**
 * The socket that a call came on, for the call that a handler or an interceptor is given. Undefined once the call has
 * ended. A test fails if an upgrade puts it out of reach.
 */
export function socketOf(call: { getPeer(): string }): Socket | undefined {
  let layer = call as Layer | undefined;
  while (layer !== undefined && layer.stream === undefined) layer = layer.call ?? layer.nextCall;
  const session = layer?.stream?.session;
  return session?.destroyed === false ? (session.socket as { [ITSELF]?: Socket })[ITSELF] : undefined;
}
