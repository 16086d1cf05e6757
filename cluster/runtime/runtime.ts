import type { Address } from '../../proto/address.ts';
import type { Clock } from '../../proto/clock.ts';
import type { Connection, ConnectionHandler } from '../../proto/connection.ts';

/** Everything that protocol code may ask of the outside world. The simulator supplies its own. */
export interface Runtime {
  readonly clock: Clock;
  readonly random: Random;
  readonly disk: Disk;
  /** For local stores, so that Raft never waits behind entries. Absent on a node without a data folder. */
  readonly entryDisk?: Disk;
  /** Absent on a node without a data folder too. */
  readonly files?: Files;
  readonly network: Network;
  readonly log: Log;
}

export interface Random {
  /** Uniform in [0, 1). */
  next(): number;
  /** Unguessable outside the simulator. */
  bytes(length: number): Uint8Array;
}

/** An ordered key-value store. */
export interface Disk {
  /** Sees every write whose promise has resolved. */
  get(key: string): Uint8Array | undefined;
  /** The entries whose keys start with `prefix`, in key order. They are read as they are iterated. */
  range(prefix: string): Iterable<readonly [key: string, value: Uint8Array]>;
  /**
   * Applies the changes atomically, after all earlier writes, and resolves once they would survive a power cut.
   * An undefined value deletes its key.
   */
  write(changes: readonly DiskChange[]): Promise<void>;
}

export type DiskChange = readonly [key: string, value: Uint8Array | undefined];

/** Plain files, for what can be made again. A path is relative to the data folder, with `/` between its names. */
export interface Files {
  /** The names in a folder; none if it does not exist. */
  list(folder: string): Promise<string[]>;
  /** Fewer bytes than `length` only at the end of the file. */
  read(path: string, position: number, length: number): Promise<Uint8Array>;
  /**
   * Creates or replaces the file, and its folders, and resolves once it is flushed. A failure or a crash may leave any
   * part of it. It fails rather than take the last of the disk's space.
   */
  write(path: string, chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): Promise<void>;
  /** A file, or a folder with all that is in it. It need not exist. */
  remove(path: string): Promise<void>;
}

/** The cluster port: datagrams that may be lost, repeated or reordered, and connections that may only break. */
export interface Network {
  sendDatagram(to: Address, bytes: Uint8Array): void;
  onDatagram(handler: (from: Address, bytes: Uint8Array) => void): void;
  /**
   * Opens a connection with a socket of its own, so that it never queues behind another. The frames that come back on
   * it may be no larger than a handshake's.
   */
  dial(to: Address, handler: ConnectionHandler): Connection;
  onConnection(accept: (connection: Connection) => Acceptor): void;
  /** The IP addresses of a host name, or of an IP address itself; none when the look-up fails. */
  resolve(host: string): Promise<readonly string[]>;
}

/** Handles a connection that another host dialled. */
export interface Acceptor extends ConnectionHandler {
  /** While this is true, the network breaks a connection that brings more than a handshake rather than gather it. */
  readonly unproven?: boolean;
}

/** The part of pino's interface that we use. */
export interface Log {
  debug(fields: object, message: string): void;
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}
