import { createServer } from 'node:http2';
import type { Socket } from 'node:net';
import { status } from '@grpc/grpc-js';
import { REFUSAL_TRAILER } from '../../proto/grpc/status.ts';
import { lastResponse } from './last-response.ts';
import type { Protocol } from './protocol-detection.ts';

export interface Refusal {
  readonly httpStatus: number;
  readonly code: string;
  /** Completes "The node refuses this connection: …". */
  readonly cause: string;
}

/** How long the other side has to read its refusal. */
const PARTING_MS = 2000;

/** Tells a client why it is not served, in its own protocol, and hangs up. No endpoint sees the connection. */
export function turnAway(socket: Socket, protocol: Protocol, { httpStatus, code, cause }: Refusal): void {
  const message = `The node refuses this connection: ${cause}.`;
  const deadline = setTimeout(() => socket.destroy(), PARTING_MS);
  socket.once('close', () => clearTimeout(deadline));
  if (protocol === 'grpc') {
    refuseCalls(socket, message, cause);
    return;
  }
  // To a TLS client this is no handshake, which its library reports as a server that does not speak TLS.
  // Closing with the request unread would reset the connection, and could lose the answer.
  socket.resume().end(lastResponse(httpStatus, code, message));
}

function refuseCalls(socket: Socket, message: string, cause: string): void {
  const server = createServer({ maxSessionMemory: 1, settings: { maxConcurrentStreams: 16 } });
  server.on('stream', (stream) => {
    stream.on('error', () => {}).resume();
    if (stream.destroyed || stream.closed) return;
    const trailers = {
      'content-type': 'application/grpc',
      'grpc-status': status.UNAVAILABLE,
      'grpc-message': encodeURI(message),
      [REFUSAL_TRAILER]: cause,
    };
    stream.respond(trailers, { endStream: true });
  });
  server.emit('connection', socket);
}
