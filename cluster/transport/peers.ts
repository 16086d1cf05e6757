import type { Address } from '../../proto/address.ts';
import type { Connection } from '../../proto/connection.ts';
import { limits } from '../../proto/limits.ts';
import { Signal } from '../../proto/signal.ts';
import type { Keyring } from '../keyring.ts';
import type { Identity, MemberId, MemberInfo, Peer } from '../member.ts';
import type { Runtime } from '../runtime/runtime.ts';
import { Gate } from './handshake.ts';
import { type Caller, Inbound, type InboundHost } from './inbound.ts';
import { Loopback } from './loopback.ts';
import { type Channel, channels, type Lane, type Messenger } from './messenger.ts';
import { Outbound, type OutboundHost } from './outbound.ts';

export interface PeersOptions {
  readonly keyring: Keyring;
  addressOf(member: MemberId): Address | undefined;
}

/** Our connections with one member. Each carries messages one way, so two members never race to dial the same one. */
interface Links {
  readonly outbound: Readonly<Record<Lane, Outbound>>;
  readonly inbound: Map<Lane, Inbound>;
}

/** The messenger over the runtime's network: one authenticated connection per member and lane, dialled on first use. */
export class Peers implements Messenger {
  readonly broken = new Signal<[member: MemberId]>();
  readonly refused = new Signal<[member: MemberId]>();
  readonly #self: Peer;
  readonly #host: OutboundHost & InboundHost;
  readonly #loopback: Readonly<Record<Lane, Loopback>>;
  readonly #links = new Map<MemberId, Links>();
  /** Accepted connections that have yet to shake hands. */
  readonly #strangers = new Set<Inbound>();
  readonly #handlers: ((from: Peer, payload: Uint8Array) => void)[] = [];
  #stopped = false;

  constructor(identity: Identity, runtime: Runtime, options: PeersOptions) {
    this.#self = { id: identity.self.id, boot: identity.self.boot };
    this.#host = {
      identity,
      runtime,
      gate: new Gate(identity, runtime, options.keyring, (id) => options.addressOf(id) !== undefined),
      addressOf: (member) => options.addressOf(member),
      met: (peer) => this.#met(peer),
      broken: (member) => this.broken.emit(member),
      refused: (member) => this.refused.emit(member),
      authenticated: (inbound, caller) => this.#authenticated(inbound, caller),
      deliver: (from, channelId, payload) => this.#deliver(from, channelId, payload),
      ended: (inbound, caller) => this.#ended(inbound, caller),
    };
    this.#loopback = perLane(
      () => new Loopback(runtime.clock, (channelId, payload) => this.#deliver(this.#self, channelId, payload)),
    );
    options.keyring.changed.on(() => this.#review(options.keyring));
  }

  start(): void {
    this.#host.runtime.network.onConnection((connection) => this.#accept(connection));
  }

  /** What this turn has sent on established connections still gets its chance. Nothing is signalled. */
  stop(): void {
    this.#stopped = true;
    for (const links of this.#links.values()) {
      for (const outbound of Object.values(links.outbound)) outbound.flush();
      closeAll(links);
    }
    this.#links.clear();
    for (const stranger of this.#strangers) stranger.close();
    this.#strangers.clear();
  }

  send(to: MemberId, channel: Channel, payload: Uint8Array): boolean {
    if (this.#stopped) return false;
    if (payload.length > limits.peerMessageBytes) {
      this.#host.runtime.log.error({ to, channel, bytes: payload.length }, 'Dropped a message too large for a peer.');
      return false;
    }
    const { id, lane } = channels[channel];
    if (to === this.#self.id) return this.#loopback[lane].send(id, payload);
    return this.#linksWith(to).outbound[lane].send(id, payload);
  }

  receive(channel: Channel, handler: (from: Peer, payload: Uint8Array) => void): void {
    this.#handlers[channels[channel].id] = handler;
  }

  congested(to: MemberId, channel: Channel): boolean {
    const { lane } = channels[channel];
    if (to === this.#self.id) return this.#loopback[lane].congested;
    return this.#links.get(to)?.outbound[lane].congested ?? false;
  }

  /** The member has (re)appeared or moved, says gossip: drop any back-off, and any connection to an earlier boot or another address. */
  appeared(member: MemberInfo): void {
    this.#met(member, member.clusterAddress);
  }

  /** The member is dead, says gossip: close its connections and drop what is queued (signals `broken`). A later send dials again. */
  forget(member: MemberId): void {
    // Raft goes on sending to the dead until they are removed, which brings their links back after we dropped them.
    for (const [id, { inbound }] of [...this.#links]) {
      if (inbound.size === 0 && this.#host.addressOf(id) === undefined) this.#drop(id);
    }
    this.#drop(member);
  }

  #review(keyring: Keyring): void {
    const links = [...this.#links.values()].flatMap(({ outbound, inbound }) => [
      ...Object.values(outbound),
      ...inbound.values(),
    ]);
    for (const link of links) link.review(keyring);
  }

  #drop(member: MemberId): void {
    const links = this.#links.get(member);
    if (links === undefined) return;
    this.#links.delete(member);
    closeAll(links);
    this.broken.emit(member);
  }

  #linksWith(member: MemberId): Links {
    let links = this.#links.get(member);
    if (links === undefined) {
      links = { outbound: perLane((lane) => new Outbound(this.#host, member, lane)), inbound: new Map() };
      this.#links.set(member, links);
    }
    return links;
  }

  #accept(connection: Connection): Inbound {
    const inbound = new Inbound(this.#host, connection);
    // The oldest gives way. A member needs only a round trip, so idle strangers cannot keep it out by holding places.
    if (this.#strangers.size >= limits.pendingHandshakes) this.#strangers.values().next().value!.closed();
    if (this.#stopped) inbound.close();
    else this.#strangers.add(inbound);
    return inbound;
  }

  #authenticated(inbound: Inbound, { peer, lane }: Caller): void {
    const links = this.#linksWith(peer.id);
    // The caller has given up on its earlier connection. Whatever that still holds must not follow newer messages.
    const replaced = links.inbound.get(lane);
    replaced?.close();
    this.#strangers.delete(inbound);
    links.inbound.set(lane, inbound);
    this.#met(peer);
    if (replaced) this.broken.emit(peer.id);
  }

  /** This boot of the member is alive, so there is no cause to back off, and earlier boots are over. */
  #met(peer: Peer, address?: Address): void {
    const links = this.#links.get(peer.id);
    if (!this.#host.gate.admit(peer) || links === undefined) return;
    let dropped = false;
    for (const outbound of Object.values(links.outbound)) {
      outbound.endBackoff();
      if (!outbound.isOutdated(peer.boot, address)) continue;
      outbound.close();
      dropped = true;
    }
    for (const [lane, inbound] of links.inbound) {
      if (inbound.peer!.boot >= peer.boot) continue;
      inbound.close();
      links.inbound.delete(lane);
      dropped = true;
    }
    if (dropped) this.broken.emit(peer.id);
  }

  #ended(inbound: Inbound, caller: Caller | undefined): void {
    if (caller === undefined) {
      this.#strangers.delete(inbound);
      return;
    }
    const links = this.#linksWith(caller.peer.id);
    links.inbound.delete(caller.lane);
    links.outbound[caller.lane].redial();
    this.broken.emit(caller.peer.id);
  }

  #deliver(from: Peer, channelId: number, payload: Uint8Array): void {
    if (!this.#stopped) this.#handlers[channelId]?.(from, payload);
  }
}

function perLane<T>(create: (lane: Lane) => T): Record<Lane, T> {
  return { control: create('control'), data: create('data'), bulk: create('bulk') };
}

function closeAll({ outbound, inbound }: Links): void {
  for (const link of [...Object.values(outbound), ...inbound.values()]) link.close();
}
