import { type Address, formatAddress } from '../../proto/address.ts';
import type { Monotonic, Timer } from '../../proto/clock.ts';
import type { Connection, ConnectionHandler } from '../../proto/connection.ts';
import type { ClusterKey, Keyring } from '../keyring.ts';
import type { BootId, Identity, MemberId, Peer } from '../member.ts';
import type { Runtime } from '../runtime/runtime.ts';
import { CLUSTER_NOTICE, decodeReceipt, FrameQueue, hasRoom, isCongested } from './frames.ts';
import { type Gate, type Greeting, Handshake } from './handshake.ts';
import type { Lane } from './messenger.ts';
import { DIAL_TIMEOUT_MS, StallWatch } from './stall-watch.ts';

const FIRST_BACKOFF_MS = 10;
const MAX_BACKOFF_MS = 500;
/** A dying process may close its listener after its connections, so the first redial can be reset, not refused. */
const REDIALS = 4;

/** What an outbound lane needs from the node, and what it tells it. */
export interface OutboundHost {
  readonly identity: Identity;
  readonly runtime: Runtime;
  readonly gate: Gate;
  addressOf(member: MemberId): Address | undefined;
  met(peer: Peer): void;
  broken(member: MemberId): void;
  refused(member: MemberId): void;
}

interface Dialling {
  readonly phase: 'dialling';
  readonly connection: Connection;
  readonly address: Address;
  readonly handshake: Handshake;
  readonly since: Monotonic;
}

interface Established {
  readonly phase: 'established';
  readonly connection: Connection;
  readonly address: Address;
  readonly boot: BootId;
  readonly key: ClusterKey;
  readonly watch: StallWatch;
  writable: boolean;
}

/** Our messages to one member on one lane: their queue, and the connection that carries them when there is one. */
export class Outbound implements ConnectionHandler {
  readonly #host: OutboundHost;
  readonly #member: MemberId;
  readonly #lane: Lane;
  readonly #queue = new FrameQueue();
  #state: Dialling | Established | undefined;
  /** Ends a dial that hangs, or starts the next redial. */
  #timer: Timer | undefined;
  #backoffMs = 0;
  #backoffEnd: Monotonic = Number.NEGATIVE_INFINITY;
  #redialsLeft = 0;
  #announcedCluster: string | undefined;
  #flushDue = false;

  constructor(host: OutboundHost, member: MemberId, lane: Lane) {
    this.#host = host;
    this.#member = member;
    this.#lane = lane;
  }

  get congested(): boolean {
    return isCongested(this.#queue.bytes);
  }

  send(channelId: number, payload: Uint8Array): boolean {
    const { identity, runtime } = this.#host;
    if (this.#state === undefined && (runtime.clock.now() < this.#backoffEnd || !this.#dial())) return false;
    if (!hasRoom(this.#queue.bytes, payload)) return false;
    if (this.#announcedCluster === undefined && identity.clusterId !== undefined) {
      this.#announcedCluster = identity.clusterId;
      this.#queue.add(CLUSTER_NOTICE, Buffer.from(identity.clusterId));
    }
    this.#queue.add(channelId, payload);
    if (!this.#flushDue) {
      this.#flushDue = true;
      runtime.clock.atTurnEnd(this.flush);
    }
    return true;
  }

  readonly flush = (): void => {
    this.#flushDue = false;
    const state = this.#state;
    if (state?.phase !== 'established') return;
    while (state.writable && this.#queue.bytes > 0) {
      const frame = this.#queue.take();
      state.watch.sent(frame.length);
      state.writable = state.connection.send(frame);
    }
  };

  /** Dials with nothing to send, to learn whether the member's process is gone. */
  redial(): void {
    this.#redialsLeft = REDIALS;
    if (this.#state === undefined) this.#dial();
  }

  endBackoff(): void {
    this.#backoffMs = 0;
    this.#backoffEnd = Number.NEGATIVE_INFINITY;
  }

  /** Whether the connection leads to an earlier boot than this one, or to another address than this one. */
  isOutdated(boot: BootId, address: Address | undefined): boolean {
    const state = this.#state;
    if (state === undefined) return false;
    if (state.phase === 'established' && state.boot < boot) return true;
    return address !== undefined && formatAddress(address) !== formatAddress(state.address);
  }

  /** Breaks the connection if the member proved a secret that has since been withdrawn. */
  review(keyring: Keyring): void {
    if (this.#state?.phase === 'established' && !keyring.accepts(this.#state.key)) this.#broke();
  }

  /** Drops the connection and the queue, and tells nobody. */
  close(): void {
    this.#timer?.cancel();
    if (this.#state?.phase === 'established') this.#state.watch.stop();
    this.#state?.connection.close();
    this.#state = undefined;
    this.#queue.clear();
  }

  received(frame: Uint8Array): void {
    const state = this.#state!;
    if (state.phase === 'established') {
      const receivedBytes = decodeReceipt(frame);
      if (receivedBytes === undefined) this.#broke();
      else state.watch.receipt(receivedBytes);
      return;
    }
    const outcome = state.handshake.received(frame);
    if (outcome === 'pending') this.#awaitAnswer(state);
    else if (outcome === 'refused') this.#dialFailed(state, 'rejected');
    else this.#establish(state, outcome);
  }

  drained(): void {
    if (this.#state?.phase !== 'established') return;
    this.#state.writable = true;
    this.flush();
  }

  closed(reason: 'refused' | 'broken'): void {
    if (this.#state?.phase === 'dialling') this.#dialFailed(this.#state, reason);
    else this.#broke();
  }

  #dial(): boolean {
    const { identity, runtime, gate } = this.#host;
    const address = this.#host.addressOf(this.#member);
    if (address === undefined) return false;
    const connection = runtime.network.dial(address, this);
    const handshake = new Handshake(gate, connection, { member: this.#member, lane: this.#lane });
    this.#announcedCluster = identity.clusterId;
    this.#state = { phase: 'dialling', connection, address, handshake, since: runtime.clock.now() };
    this.#awaitAnswer(this.#state);
    return true;
  }

  #awaitAnswer(state: Dialling): void {
    this.#timer?.cancel();
    this.#timer = this.#host.runtime.clock.after(DIAL_TIMEOUT_MS, () => this.#dialFailed(state, 'broken'));
  }

  #establish({ connection, address, handshake }: Dialling, peer: Greeting): void {
    const { runtime, gate } = this.#host;
    const watch = new StallWatch(runtime, gate, address, peer, () => this.#broke());
    this.#timer?.cancel();
    const key = handshake.theirKey!;
    this.#state = { phase: 'established', connection, address, boot: peer.boot, key, watch, writable: true };
    this.#redialsLeft = 0;
    this.flush();
    this.#host.met(peer);
  }

  #dialFailed({ since }: Dialling, reason: 'refused' | 'rejected' | 'broken'): void {
    const { clock } = this.#host.runtime;
    const messagesLost = this.#queue.bytes > 0;
    this.close();
    // Counted from the dial, so one that hung is not followed by a further wait.
    this.#backoffMs = Math.min(MAX_BACKOFF_MS, 2 * this.#backoffMs || FIRST_BACKOFF_MS);
    this.#backoffEnd = since + this.#backoffMs;
    this.#redialsLeft = reason === 'broken' ? this.#redialsLeft - 1 : 0;
    if (this.#redialsLeft > 0)
      this.#timer = clock.after(Math.max(0, this.#backoffEnd - clock.now()), () => this.#dial());
    if (messagesLost) this.#host.broken(this.#member);
    if (reason === 'refused') this.#host.refused(this.#member);
  }

  #broke(): void {
    this.close();
    this.redial();
    this.#host.broken(this.#member);
  }
}
