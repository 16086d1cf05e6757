import type { Socket } from 'node:net';
import type { Capacity } from '../admission/capacity.ts';
import type { Share } from '../admission/share.ts';

type Ends = Pick<Socket, 'localAddress' | 'remoteAddress' | 'remotePort'>;

interface Handle {
  readonly bytesWritten: number;
  readonly writeQueueSize: number;
  /** Whether Node's streams, or its HTTP/1 server, want it to read. */
  readonly reading: boolean;
  readStart(): void;
  readStop(): void;
}

/**
 * Only here does Node show how much of a large write the system has taken, or let a socket be paused that one of its parsers
 * reads natively. Tests fail if an upgrade puts that out of reach.
 */
export function handleOf(socket: Socket): Handle | undefined {
  return (socket as { _handle?: Handle | null })._handle ?? undefined;
}

/** Gives each socket of the client port its share, and finds that again from under TLS or HTTP/2. */
export class Connections {
  readonly capacity: Capacity;
  readonly #shares = new Map<string, Share>();

  constructor(capacity: Capacity) {
    this.capacity = capacity;
  }

  accepted(socket: Socket, hangUp: () => void): void {
    if (socket.destroyed || socket.remotePort === undefined) return;
    const name = nameOf(socket);
    const delivered = (): number => {
      const handle = handleOf(socket);
      return handle ? handle.bytesWritten - handle.writeQueueSize : 0;
    };
    const share = this.capacity.connect({ delivered, hangUp });
    this.#shares.set(name, share);
    socket.once('close', () => {
      if (this.#shares.get(name) === share) this.#shares.delete(name);
      share.closed();
    });
  }

  /** Undefined if the connection has gone. */
  shareOf(socket: Ends): Share | undefined {
    return this.#shares.get(nameOf(socket));
  }
}

function nameOf({ localAddress, remoteAddress, remotePort }: Ends): string {
  return `${localAddress} ${remoteAddress} ${remotePort}`;
}
