import { once } from 'node:events';
import { createServer, type Server, type Socket } from 'node:net';
import { listen } from '../../cluster/runtime/listen.ts';
import type { Address } from '../../proto/address.ts';
import { detectProtocol } from './protocol-detection.ts';

/** Each gets a socket whose first bytes are still there to be read. */
export interface ProtocolHandlers {
  grpc(socket: Socket): void;
  http(socket: Socket): void;
}

const IDENTIFY_TIMEOUT_MS = 10_000;

/** One TCP port for several protocols, told apart by their first bytes. */
export class ClientPort {
  readonly port: number;
  readonly #server: Server;
  readonly #sockets = new Set<Socket>();
  #handlers: ProtocolHandlers | undefined;
  #closing: Promise<void> | undefined;

  /** Fails with a `StartupError` if the address cannot be had. Connections that arrive before `serve` wait. */
  static async bind(address: Address): Promise<ClientPort> {
    // Without keep-alive, a client whose machine vanishes would keep its subscriptions for ever.
    const server = createServer({
      noDelay: true,
      pauseOnConnect: true,
      keepAlive: true,
      keepAliveInitialDelay: 60_000,
    });
    const { port } = await listen(server, address, '--port');
    return new ClientPort(server, port);
  }

  private constructor(server: Server, port: number) {
    this.port = port;
    this.#server = server;
    server.on('connection', (socket) => this.#accept(socket));
  }

  serve(handlers: ProtocolHandlers): void {
    this.#handlers = handlers;
    for (const socket of this.#sockets) route(socket, handlers);
  }

  /** Stops listening and destroys the sockets still open. */
  close(): Promise<void> {
    this.#closing ??= once(this.#server.close(), 'close').then(() => {});
    for (const socket of this.#sockets) socket.destroy();
    return this.#closing;
  }

  #accept(socket: Socket): void {
    this.#sockets.add(socket);
    socket.once('close', () => this.#sockets.delete(socket));
    // A client's reset closes its socket, and is nothing more to us.
    socket.on('error', () => {});
    if (this.#handlers) route(socket, this.#handlers);
  }
}

/** Hands over the socket itself, not a stream around it, so that Node's parsers go on to read it natively. */
function route(socket: Socket, handlers: ProtocolHandlers): void {
  const timeout = setTimeout(() => socket.destroy(), IDENTIFY_TIMEOUT_MS);
  let head = Buffer.alloc(0);
  const inspect = (): void => {
    const chunk: Buffer | null = socket.read();
    if (chunk === null) return;
    head = Buffer.concat([head, chunk]);
    const protocol = detectProtocol(head);
    if (protocol === 'undecided') return;
    clearTimeout(timeout);
    socket.off('readable', inspect);
    if (protocol === 'unknown' || protocol === 'tls') {
      socket.destroy();
    } else {
      socket.unshift(head);
      handlers[protocol](socket);
    }
  };
  socket.on('readable', inspect);
  socket.once('close', () => clearTimeout(timeout));
}
