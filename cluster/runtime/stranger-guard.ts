import type { IncomingHttpHeaders, ServerHttp2Session, ServerHttp2Stream } from 'node:http2';
import { limits } from '../../proto/limits.ts';

/** A greeting and a proof of the largest size, with their framing. */
const UNPROVEN_BYTES = 2 * limits.handshakeFrameBytes + 64;

/**
 * gRPC gathers a whole message before anyone sees it, and has one size limit for all of a server's calls. So this
 * watches a session from beneath, and hangs up on one that opens a second stream or sends more than a handshake before
 * it has proved the secret.
 */
export function guardSession(session: ServerHttp2Session, isProven: () => boolean, hangUp: () => void): void {
  let streams = 0;
  let hungUp = false;
  const refuse = (): void => {
    // Not from within the session's own callback, which is still reading from the socket.
    if (!hungUp) setImmediate(hangUp);
    hungUp = true;
  };
  session.prependListener('stream', (stream: ServerHttp2Stream, headers: IncomingHttpHeaders) => {
    // Members never compress. Without this header gRPC inflates nothing, so a few bytes cannot become megabytes.
    delete headers['grpc-encoding'];
    if (++streams > 1) refuse();
    let bytes = 0;
    const count = ({ length }: Buffer): void => {
      bytes += length;
      if (isProven()) stream.off('data', count);
      else if (bytes > UNPROVEN_BYTES) refuse();
    };
    stream.on('data', count);
  });
}
