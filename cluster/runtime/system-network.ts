import { createSocket, type Socket as UdpSocket } from 'node:dgram';
import { once } from 'node:events';
import type { ServerHttp2Session } from 'node:http2';
import { type AddressInfo, createServer, isIP, isIPv4, type Socket, type Server as TcpServer } from 'node:net';
import { Server as GrpcServer, type ServerDuplexStream } from '@grpc/grpc-js';
import { type Address, formatAddress } from '../../proto/address.ts';
import type { Connection, ConnectionHandler } from '../../proto/connection.ts';
import { dialStream } from '../../proto/grpc/dial.ts';
import { createInjector, serverOptions, widenWindows } from '../../proto/grpc/options.ts';
import { GrpcConnection } from '../../proto/grpc/stream-connection.ts';
import { limits } from '../../proto/limits.ts';
import { TLS_NOTICE } from './datagram-keys.ts';
import { addressesOf, HostNames } from './host-names.ts';
import { bindFailure, listen } from './listen.ts';
import { LogQuota, printable } from './log-quota.ts';
import type { MemberTls, MemberTlsHost } from './member-tls.ts';
import { connectMethod } from './peer-service.ts';
import type { Acceptor, Log, Network } from './runtime.ts';
import { guardSession } from './stranger-guard.ts';
import type { LiveCredentials } from './tls-acceptor.ts';

const FREE_PORT_ATTEMPTS = 20;
/** An accepted socket that has opened no stream by then is not a peer's. */
const STREAM_TIMEOUT_MS = 5000;
const MAPPED_IPV4 = '::ffff:';

export interface NetworkOptions {
  /** With them, every connection and datagram is under mutual TLS. */
  readonly tls?: LiveCredentials | undefined;
  readonly log?: Log;
}
/** An acceptor sends only its half of the handshake and receipts. The slack covers our framing. */
const DIAL_OPTIONS = { 'grpc.max_receive_message_length': limits.handshakeFrameBytes + 16 };

interface Accepted {
  readonly socket: Socket;
  readonly timeout: NodeJS.Timeout;
  acceptor?: Acceptor;
}

/** Binds the cluster port, for UDP and TCP alike. Port 0 picks one that is free for both. */
export async function openSystemNetwork(
  bind: Address,
  { tls, log }: NetworkOptions = {},
): Promise<Network & { readonly port: number; close(): Promise<void> }> {
  const tlsFor = tls && (await import('./member-tls.ts')).memberTlsWith(tls);
  for (let attempt = 1; ; attempt++) {
    const tcp = createServer({ noDelay: true }, hangUp);
    const local = await listen(tcp, bind, '--cluster-port');
    const udp = createSocket(isIPv4(local.address) ? 'udp4' : 'udp6');
    try {
      await once(udp.bind(local.port, local.address), 'listening');
      return new SystemNetwork(tcp.off('connection', hangUp), udp, local, tlsFor, log);
    } catch (error) {
      await Promise.all([once(tcp.close(), 'close'), once(udp.close(), 'close')]);
      if (bind.port !== 0 || attempt === FREE_PORT_ATTEMPTS) throw bindFailure(error, bind, '--cluster-port');
    }
  }
}

function hangUp(socket: Socket): void {
  socket.destroy();
}

class SystemNetwork implements Network {
  readonly port: number;
  readonly #tcp: TcpServer;
  readonly #udp: UdpSocket;
  readonly #family: number;
  readonly #grpc = new GrpcServer({ ...serverOptions, 'grpc.max_concurrent_streams': 1 });
  readonly #injector = createInjector(this.#grpc, (server) =>
    widenWindows(server).on('session', (session) => this.#guard(session)),
  );
  readonly #connections = new Set<GrpcConnection>();
  /** Accepted sockets that have yet to open their stream, by the name that gRPC gives the other end. */
  readonly #unclaimed = new Map<string, Accepted>();
  readonly #names: HostNames;
  readonly #tls: MemberTls | undefined;
  readonly #log: Log | undefined;
  readonly #complaints = new LogQuota();
  #onDatagram: ((from: Address, bytes: Uint8Array) => void) | undefined;
  #accept: ((connection: Connection) => Acceptor) | undefined;
  #closing: Promise<void> | undefined;

  constructor(
    tcp: TcpServer,
    udp: UdpSocket,
    local: AddressInfo,
    tlsFor: ((host: MemberTlsHost) => MemberTls) | undefined,
    log: Log | undefined,
  ) {
    this.port = local.port;
    this.#tcp = tcp;
    this.#udp = udp;
    this.#family = isIP(local.address);
    this.#names = new HostNames(this.#family);
    this.#log = log;
    this.#tls = tlsFor?.({
      transmit: ({ host, port }, bytes) => this.#transmit(host, port, bytes),
      complain: (peer, cause) => this.#complain(peer, cause),
      breakConnections: () => {
        for (const connection of [...this.#connections]) connection.ended('broken');
      },
    });
    this.#grpc.addService(
      { connect: connectMethod },
      { connect: (stream: ServerDuplexStream<Uint8Array, Uint8Array>) => this.#acceptStream(stream) },
    );
    tcp.on('connection', (socket) => this.#acceptSocket(socket));
    // Datagrams may be lost, and an error here means no more than that.
    udp.on('error', () => {});
    udp.on('message', (bytes, { address, port }) => {
      const host = address.startsWith(MAPPED_IPV4) ? address.slice(MAPPED_IPV4.length) : address;
      this.#received({ host, port }, bytes);
    });
  }

  sendDatagram({ host, port }: Address, bytes: Uint8Array): void {
    if (isIP(host)) this.#sendTo(host, port, bytes);
    else void this.#names.ipOf(host).then((ip) => ip && this.#sendTo(ip, port, bytes));
  }

  onDatagram(handler: (from: Address, bytes: Uint8Array) => void): void {
    this.#onDatagram = handler;
  }

  dial({ host, port }: Address, handler: ConnectionHandler): Connection {
    const listener: ConnectionHandler = {
      received: (frame) => handler.received(frame),
      drained: () => handler.drained(),
      closed: (reason, cause) => {
        if (typeof cause === 'string') this.#complain(formatAddress({ host, port }), cause);
        handler.closed(reason);
      },
    };
    const connection = this.#track(new GrpcConnection(() => listener));
    if (this.#closing) connection.close();
    void this.#names.ipOf(host).then((ip) => {
      const options = { channel: DIAL_OPTIONS, tls: this.#tls?.dialling };
      if (ip === undefined) connection.ended('broken');
      else if (!connection.closed) dialStream(connection, { host: ip, port }, connectMethod, options);
    });
    return connection;
  }

  onConnection(accept: (connection: Connection) => Acceptor): void {
    this.#accept = accept;
  }

  resolve(host: string): Promise<readonly string[]> {
    return addressesOf(host);
  }

  /** Handlers hear nothing more. The listener closes first, so a peer that redials at once is refused. */
  close(): Promise<void> {
    this.#closing ??= this.#shutDown();
    return this.#closing;
  }

  async #shutDown(): Promise<void> {
    const portClosed = Promise.all([once(this.#tcp.close(), 'close'), once(this.#udp.close(), 'close')]);
    for (const { socket } of this.#unclaimed.values()) this.#hangUp(socket);
    this.#tls?.endExchanges();
    for (const connection of this.#connections) connection.close();
    await Promise.all([portClosed, ...[...this.#connections].map(({ released }) => released)]);
    this.#grpc.forceShutdown();
  }

  #received(from: Address, datagram: Buffer): void {
    if (this.#tls) {
      const bytes = this.#tls.datagrams.open(from, datagram);
      if (bytes) this.#onDatagram?.(from, bytes);
    } else if (TLS_NOTICE.equals(datagram)) {
      this.#complain(formatAddress(from), 'it requires TLS, and this node has no --cluster-ca');
    } else {
      this.#onDatagram?.(from, datagram);
    }
  }

  #complain(peer: string, cause: string): void {
    const line = `No TLS with the peer at ${peer}: ${printable(cause)}.`;
    if (this.#complaints.admits(line, performance.now())) this.#log?.warn({}, line);
  }

  #sendTo(ip: string, port: number, bytes: Uint8Array): void {
    if (this.#tls === undefined) this.#transmit(ip, port, bytes);
    // The port may be out of range, since members name each other's.
    else if (!this.#closing && port > 0 && port <= 0xffff) this.#tls.datagrams.send({ host: ip, port }, bytes);
  }

  #transmit(ip: string, port: number, bytes: Uint8Array): void {
    try {
      this.#udp.send(bytes, port, this.#family === 6 && isIPv4(ip) ? MAPPED_IPV4 + ip : ip);
    } catch {
      // The port is out of range or our socket has closed: one more lost datagram.
    }
  }

  #acceptSocket(socket: Socket): void {
    const name = `${socket.remoteAddress}:${socket.remotePort}`;
    if (this.#unclaimed.size >= limits.pendingHandshakes) {
      const [oldestName, oldest] = this.#unclaimed.entries().next().value!;
      this.#unclaimed.delete(oldestName);
      this.#hangUp(oldest.socket);
    }
    const timeout = setTimeout(() => this.#hangUp(socket), STREAM_TIMEOUT_MS);
    this.#unclaimed.set(name, { socket, timeout });
    socket.once('close', () => {
      clearTimeout(timeout);
      if (this.#unclaimed.get(name)?.socket === socket) this.#unclaimed.delete(name);
    });
    if (this.#tls) this.#tls.accept(socket, (secured) => this.#injector.injectConnection(secured));
    else this.#injector.injectConnection(socket);
  }

  #hangUp(socket: Socket): void {
    if (this.#tls) this.#tls.hangUp(socket);
    else socket.destroy();
  }

  #guard(session: ServerHttp2Session): void {
    const accepted = this.#unclaimed.get(`${session.socket.remoteAddress}:${session.socket.remotePort}`);
    if (accepted === undefined) {
      session.destroy();
      return;
    }
    const isProven = (): boolean => accepted.acceptor !== undefined && !accepted.acceptor.unproven;
    guardSession(session, isProven, () => this.#hangUp(accepted.socket));
  }

  #acceptStream(stream: ServerDuplexStream<Uint8Array, Uint8Array>): void {
    const name = stream.getPeer();
    const accepted = this.#unclaimed.get(name);
    if (accepted === undefined || this.#accept === undefined || this.#closing) {
      stream.end();
      return;
    }
    this.#unclaimed.delete(name);
    clearTimeout(accepted.timeout);
    const accept = this.#accept;
    const connection = this.#track(
      new GrpcConnection((opened) => {
        accepted.acceptor = accept(opened);
        return accepted.acceptor;
      }),
    );
    stream.on('end', () => connection.ended('broken'));
    stream.on('close', () => connection.ended('broken'));
    connection.attach(stream, () => this.#hangUp(accepted.socket));
  }

  #track(connection: GrpcConnection): GrpcConnection {
    this.#connections.add(connection);
    void connection.released.then(() => this.#connections.delete(connection));
    return connection;
  }
}
