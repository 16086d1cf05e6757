import net from 'node:net';

/**
 * Makes this process's gRPC connections leave from the address that `source` gives at that moment, if any. Tessera
 * leaves the choice to the kernel, which would make all hosts that share a namespace look alike.
 */
export function dialFrom(source: () => string | undefined): void {
  const { connect } = net;
  net.connect = ((options: net.TcpNetConnectOpts, connected?: () => void) =>
    connect({ ...options, localAddress: source() }, connected)) as typeof connect;
}
