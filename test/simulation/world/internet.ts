import type { Network } from '../../../cluster/runtime/runtime.ts';
import { type Address, formatAddress } from '../../../proto/address.ts';
import type { Connection, ConnectionHandler } from '../../../proto/connection.ts';
import type { SimulatedProcess } from './process.ts';
import type { World } from './world.ts';

const RETRANSMIT_MS = 200;
const SEND_BUFFER_BYTES = 256 * 1024;

interface Port {
  readonly owner: SimulatedProcess;
  datagram?: (from: Address, bytes: Uint8Array) => void;
  accept?: (connection: Connection) => ConnectionHandler;
}

/**
 * The network between hosts. Datagrams are lost, repeated and reordered. Connections behave like TCP: loss and cuts
 * stall them, and they lose frames only by breaking.
 */
export class Internet {
  latencyMs: readonly [min: number, max: number] = [0.1, 1];
  loss = 0;
  duplication = 0;
  /** The chance that a frame breaks its connection instead of arriving. */
  breakage = 0;
  /** Bytes a millisecond that a host can receive on one connection; no limit for a host not listed. */
  readonly bandwidth = new Map<string, number>();
  /** Answers for host names. Any other name resolves to itself. */
  readonly dns = new Map<string, (asker: string) => string[]>();
  readonly sent = { datagrams: 0, frames: 0 };
  readonly world: World;
  readonly sockets = new Set<Socket>();
  readonly #ports = new Map<string, Port>();
  readonly #cuts = new Set<string>();

  constructor(world: World) {
    this.world = world;
  }

  cutOneWay(from: string, to: string): void {
    this.#cuts.add(`${from}>${to}`);
  }

  /** Cuts every link between the two sides, both ways. */
  partition(side: readonly string[], otherSide: readonly string[]): void {
    for (const a of side) {
      for (const b of otherSide) {
        this.cutOneWay(a, b);
        this.cutOneWay(b, a);
      }
    }
  }

  mend(from: string, to: string): void {
    this.#cuts.delete(`${from}>${to}`);
  }

  heal(): void {
    this.#cuts.clear();
  }

  isCut(from: string, to: string): boolean {
    return this.#cuts.size > 0 && this.#cuts.has(`${from}>${to}`);
  }

  latency(): number {
    return this.world.random.between(this.latencyMs[0], this.latencyMs[1]);
  }

  portAt(address: Address): Port | undefined {
    return this.#ports.get(formatAddress(address));
  }

  attach(owner: SimulatedProcess, portNumber: number): Network {
    const self = { host: owner.host, port: portNumber };
    const port: Port = { owner };
    this.#ports.set(formatAddress(self), port);
    return {
      sendDatagram: (to, bytes) => {
        if (owner.alive) this.#sendDatagram(self, to, bytes);
      },
      onDatagram: (handler) => {
        port.datagram = handler;
      },
      dial: (to, handler) => Socket.dial(this, owner, { ...to, host: this.#anyAddressOf(to.host, owner) }, handler),
      onConnection: (accept) => {
        port.accept = accept;
      },
      resolve: (host) =>
        new Promise((resolve) => {
          owner.schedule(this.latency(), () => resolve(this.dns.get(host)?.(owner.host) ?? [host]));
        }),
    };
  }

  detach(owner: SimulatedProcess): void {
    for (const [address, port] of this.#ports) if (port.owner === owner) this.#ports.delete(address);
    for (const socket of [...this.sockets]) if (socket.owner === owner) socket.close();
  }

  #anyAddressOf(host: string, asker: SimulatedProcess): string {
    const addresses = this.dns.get(host)?.(asker.host) ?? [];
    return addresses.length > 0 ? this.world.random.pick(addresses) : host;
  }

  #sendDatagram(from: Address, to: Address, bytes: Uint8Array): void {
    const { random } = this.world;
    this.sent.datagrams++;
    if (this.isCut(from.host, to.host) || random.chance(this.loss)) return;
    for (let copies = random.chance(this.duplication) ? 2 : 1; copies > 0; copies--) {
      this.world.schedule(this.latency(), () => {
        const port = this.portAt(to);
        port?.owner.enter(() => port.datagram?.(from, bytes));
      });
    }
  }
}

type Packet = Uint8Array | 'open' | 'close';

/** One end of a connection, with the packets that it has sent and that have not yet arrived. */
class Socket implements Connection {
  readonly owner: SimulatedProcess;
  /** Bytes sent that the other side has not yet read. */
  buffered = 0;
  readonly #internet: Internet;
  readonly #remote: Address;
  readonly #outbound: { packet: Packet; dueAt: number }[] = [];
  readonly #inbound: (() => void)[] = [];
  #handler: ConnectionHandler | undefined;
  #other: Socket | undefined;
  #closed = false;
  #full = false;

  constructor(internet: Internet, owner: SimulatedProcess, remote: Address) {
    this.#internet = internet;
    this.owner = owner;
    this.#remote = remote;
    internet.sockets.add(this);
  }

  static dial(internet: Internet, owner: SimulatedProcess, to: Address, handler: ConnectionHandler): Socket {
    const socket = new Socket(internet, owner, to);
    socket.#handler = handler;
    if (owner.alive) socket.#transmit('open');
    return socket;
  }

  send(frame: Uint8Array): boolean {
    if (this.#closed || !this.owner.alive) return true;
    this.#internet.sent.frames++;
    this.buffered += frame.length;
    this.#full ||= this.buffered > SEND_BUFFER_BYTES;
    this.#transmit(frame);
    return !this.#full;
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#internet.sockets.delete(this);
    // A connection that never opened leaves nothing in the network.
    if (this.#other === undefined) this.#outbound.length = 0;
    else this.#transmit('close');
  }

  #transmit(packet: Packet): void {
    const { world, bandwidth } = this.#internet;
    const sendingMs = typeof packet === 'string' ? 0 : packet.length / (bandwidth.get(this.#remote.host) ?? Infinity);
    const dueAt = Math.max(world.now + this.#internet.latency(), this.#outbound.at(-1)?.dueAt ?? 0) + sendingMs;
    if (this.#outbound.push({ packet, dueAt }) === 1) world.schedule(dueAt - world.now, () => this.#deliverNext());
  }

  #deliverNext(): void {
    const internet = this.#internet;
    const { world } = internet;
    const next = this.#outbound[0];
    if (next === undefined) return;
    const [here, there] = [this.owner.host, this.#remote.host];
    const blocked = internet.isCut(here, there) || (next.packet === 'open' && internet.isCut(there, here));
    if (blocked || world.random.chance(internet.loss)) {
      world.schedule(RETRANSMIT_MS, () => this.#deliverNext());
      return;
    }
    this.#outbound.shift();
    this.#arrive(next.packet);
    const following = this.#outbound[0];
    if (following) world.schedule(Math.max(0, following.dueAt - world.now), () => this.#deliverNext());
  }

  #arrive(packet: Packet): void {
    if (packet === 'open') {
      this.#open();
      return;
    }
    const other = this.#other!;
    if (packet === 'close') {
      other.#end('broken');
    } else if (this.#internet.world.random.chance(this.#internet.breakage)) {
      this.#end('broken');
      other.#end('broken');
    } else {
      other.#notify(() => {
        this.#consumed(packet.length);
        other.#handler!.received(packet);
      });
    }
  }

  #open(): void {
    const port = this.#internet.portAt(this.#remote);
    const accept = port?.accept;
    if (!port || !accept) {
      this.#end('refused');
      return;
    }
    const other = new Socket(this.#internet, port.owner, { host: this.owner.host, port: 0 });
    other.#other = this;
    this.#other = other;
    other.#notify(() => {
      other.#handler = accept(other);
    });
  }

  #consumed(bytes: number): void {
    this.buffered -= bytes;
    if (!this.#full || this.buffered > 0) return;
    this.#full = false;
    this.#notify(() => this.#handler!.drained());
  }

  #end(reason: 'refused' | 'broken'): void {
    this.#outbound.length = 0;
    this.#notify(() => {
      this.#closed = true;
      this.#internet.sockets.delete(this);
      this.#handler!.closed(reason);
    });
  }

  /** Hands an event to the owning process. The queue keeps events in order across a pause. */
  #notify(event: () => void): void {
    this.#inbound.push(event);
    this.owner.schedule(0, () => {
      const oldest = this.#inbound.shift()!;
      if (!this.#closed) oldest();
    });
  }
}
