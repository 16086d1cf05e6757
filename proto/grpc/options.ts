import type { Http2Server } from 'node:http2';
import {
  type ChannelOptions,
  type ConnectionInjector,
  type Server,
  ServerCredentials,
  type ServerOptions,
} from '@grpc/grpc-js';
import { limits } from '../limits.ts';

const MiB = 1024 * 1024;

/**
 * HTTP/2 lets a sender have this much in flight. The default of 64 KiB more than halves throughput even on loopback,
 * and allows only 6 MB/s over a 10 ms round trip.
 */
export const WINDOW_BYTES = 8 * MiB;
/** The slack covers our framing around a maximal message. */
export const GRPC_MESSAGE_BYTES = limits.messageBytes + MiB;

// Session memory is left unlimited, as grpc-js has it: our own queues are bounded, and Node resets streams at the limit.
const sharedOptions = {
  'grpc.enable_channelz': 0,
  'grpc.max_receive_message_length': GRPC_MESSAGE_BYTES,
  'grpc.max_send_message_length': GRPC_MESSAGE_BYTES,
};

/** Every channel gets a socket of its own, straight to its target, and repeats nothing behind our back. */
export const channelOptions: Readonly<ChannelOptions> = {
  ...sharedOptions,
  'grpc.use_local_subchannel_pool': 1,
  'grpc.enable_retries': 0,
  'grpc.enable_http_proxy': 0,
  'grpc.service_config_disable_resolution': 1,
  'grpc.initial_reconnect_backoff_ms': 100,
  'grpc.max_reconnect_backoff_ms': 500,
  'grpc-node.flow_control_window': WINDOW_BYTES,
};

export const serverOptions: Readonly<ServerOptions> = sharedOptions;

/**
 * Lets the server take sockets that we accepted. grpc-js has no server option for the receive window, so this reaches for
 * the HTTP/2 server inside it, and by default widens that. A test fails if an upgrade puts it out of reach.
 */
export function createInjector(
  server: Server,
  adapt: (server: Http2Server) => void = widenWindows,
): ConnectionInjector {
  const injector = server.createConnectionInjector(ServerCredentials.createInsecure());
  const { http2Servers } = server as unknown as { http2Servers: Map<Http2Server, unknown> };
  adapt([...http2Servers.keys()].at(-1)!);
  return injector;
}

export function widenWindows(server: Http2Server): Http2Server {
  return server.on('session', (session) => {
    session.settings({ initialWindowSize: WINDOW_BYTES });
    session.setLocalWindowSize(WINDOW_BYTES);
  });
}
