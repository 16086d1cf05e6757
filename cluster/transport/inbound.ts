import type { Timer } from '../../proto/clock.ts';
import type { Connection } from '../../proto/connection.ts';
import { asBuffer, WireReader } from '../../proto/wire/reader.ts';
import type { Keyring } from '../keyring.ts';
import type { Identity, Peer } from '../member.ts';
import type { Acceptor, Runtime } from '../runtime/runtime.ts';
import { CLUSTER_NOTICE, encodeReceipt } from './frames.ts';
import { type Gate, Handshake } from './handshake.ts';
import { channels, type Lane } from './messenger.ts';
import { RECEIPT_INTERVAL_MS } from './stall-watch.ts';

const HANDSHAKE_TIMEOUT_MS = 5000;

/** Who is at the other end of a connection that has shaken hands. */
export interface Caller {
  readonly peer: Peer;
  readonly lane: Lane;
}

/** What an accepted connection needs from the node, and what it tells it. */
export interface InboundHost {
  readonly identity: Identity;
  readonly runtime: Runtime;
  readonly gate: Gate;
  authenticated(inbound: Inbound, caller: Caller): void;
  deliver(from: Peer, channelId: number, payload: Uint8Array): void;
  /** There is no caller if the connection ended before it had shaken hands. */
  ended(inbound: Inbound, caller: Caller | undefined): void;
}

/** A connection that another member dialled: it brings that member's messages on one lane, and takes back receipts. */
export class Inbound implements Acceptor {
  readonly #host: InboundHost;
  readonly #connection: Connection;
  readonly #handshake: Handshake;
  #caller: Caller | undefined;
  #callerCluster: string | undefined;
  /** Ends a handshake that hangs, and afterwards spaces out the receipts. */
  #timer: Timer | undefined;
  #receivedBytes = 0;
  #open = true;

  constructor(host: InboundHost, connection: Connection) {
    this.#host = host;
    this.#connection = connection;
    this.#handshake = new Handshake(host.gate, connection);
    this.#timer = host.runtime.clock.after(HANDSHAKE_TIMEOUT_MS, () => this.closed());
  }

  get peer(): Peer | undefined {
    return this.#caller?.peer;
  }

  get unproven(): boolean {
    return this.#caller === undefined;
  }

  /** Breaks the connection if the caller proved a secret that has since been withdrawn. */
  review(keyring: Keyring): void {
    const key = this.#handshake.theirKey;
    if (this.#open && key && !keyring.accepts(key)) this.closed();
  }

  /** Drops the connection, and tells nobody. */
  close(): void {
    this.#open = false;
    this.#timer?.cancel();
    this.#connection.close();
  }

  received(frame: Uint8Array): void {
    if (this.#caller === undefined) {
      this.#shakeHands(frame);
      return;
    }
    this.#receivedBytes += frame.length;
    if (this.#timer === undefined) this.#sendReceipt();
    const reader = new WireReader(frame);
    while (this.#open && !reader.done) this.#deliverNext(this.#caller.peer, reader);
  }

  drained(): void {}

  closed(): void {
    this.close();
    this.#host.ended(this, this.#caller);
  }

  #shakeHands(frame: Uint8Array): void {
    const outcome = this.#handshake.received(frame);
    if (outcome === 'refused') this.closed();
    if (typeof outcome === 'string') return;
    this.#timer?.cancel();
    this.#timer = undefined;
    this.#caller = { peer: { id: outcome.id, boot: outcome.boot }, lane: outcome.lane };
    this.#callerCluster = outcome.clusterId;
    this.#host.authenticated(this, this.#caller);
  }

  #deliverNext(from: Peer, reader: WireReader): void {
    let channelId: number;
    let payload: Uint8Array;
    try {
      channelId = reader.varint();
      payload = reader.bytes();
    } catch {
      this.#refuse(`member ${from.id} sent a malformed frame`);
      return;
    }
    if (channelId === CLUSTER_NOTICE) this.#callerCluster = asBuffer(payload).toString();
    // Asked for every message, because the one before it may be what made us join a cluster.
    const objection = this.#host.gate.clusterObjection(from.id, this.#callerCluster);
    if (objection) this.#refuse(objection);
    else if (channelId !== CLUSTER_NOTICE && !this.#isPremature(channelId))
      this.#host.deliver(from, channelId, payload);
  }

  /** Until we have a cluster we may yet join another than the caller's, and would bring the caller's log into it. */
  #isPremature(channelId: number): boolean {
    const onlyCallerHasCluster = this.#host.identity.clusterId === undefined && this.#callerCluster !== undefined;
    return onlyCallerHasCluster && channelId === channels.raft.id;
  }

  #sendReceipt(): void {
    const reported = this.#receivedBytes;
    this.#connection.send(encodeReceipt(reported));
    this.#timer = this.#host.runtime.clock.after(RECEIPT_INTERVAL_MS, () => {
      this.#timer = undefined;
      if (this.#receivedBytes > reported) this.#sendReceipt();
    });
  }

  #refuse(cause: string): void {
    this.#host.gate.logRefusal(cause);
    this.closed();
  }
}
