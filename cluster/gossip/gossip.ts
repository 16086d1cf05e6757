import { type Address, formatAddress } from '../../proto/address.ts';
import type { Monotonic, Timer } from '../../proto/clock.ts';
import { messageOf } from '../../proto/errors.ts';
import { Signal } from '../../proto/signal.ts';
import type { StoredIdentity } from '../identity.ts';
import type { Keyring } from '../keyring.ts';
import type { MemberId, MemberInfo, Peer } from '../member.ts';
import type { Runtime } from '../runtime/runtime.ts';
import { Awareness } from './awareness.ts';
import { Codec, type Packet } from './codec.ts';
import { Discovery } from './discovery.ts';
import { Dissemination } from './dissemination.ts';
import { Gate } from './gate.ts';
import type { Envelope } from './letter.ts';
import { type GossipMember, Membership } from './membership.ts';
import { Prober } from './prober.ts';
import { RefusalChecks } from './refusal-checks.ts';
import { Relay } from './relay.ts';
import { isLive, type Rumor, sameBoot } from './rumor.ts';
import { Suspicions } from './suspicion.ts';
import { type Schedule, TICK_MS } from './tick.ts';
import { type Merge, type ViewChange, ViewEvents } from './view-events.ts';

export type { GossipMember, Merge, ViewChange };

export interface GossipOptions {
  readonly seeds: readonly Address[];
  readonly keyring: Keyring;
  /** More addresses worth trying, such as members known from before a restart. */
  readonly knownAddresses?: () => readonly Address[];
}

/** This node's view of who is alive: SWIM with the Lifeguard refinements. Gossip suspects; it is Raft that decides. */
export class Gossip {
  /** The old and new members as this node saw them, once the view has settled. A merge fires it too. */
  readonly viewChanged: Signal<[ViewChange]>;
  /** Members that were lost have come back with the same boot. */
  readonly merged: Signal<[Merge]>;
  /** At once on any change to `view`, flags included, and when the cluster id is adopted. */
  readonly changed = new Signal();
  /** A member was declared dead, left, or was replaced by its next boot. */
  readonly lost: Signal<[member: MemberInfo]>;
  readonly #identity: StoredIdentity;
  readonly #runtime: Runtime;
  readonly #awareness = new Awareness();
  readonly #membership: Membership;
  readonly #codec: Codec;
  readonly #gate: Gate;
  readonly #dissemination: Dissemination;
  readonly #prober: Prober;
  readonly #relay: Relay;
  readonly #suspicions: Suspicions;
  readonly #refusalChecks: RefusalChecks;
  readonly #discovery: Discovery;
  readonly #events: ViewEvents;
  #ticker: Timer | undefined;
  #lastTick: Monotonic = Infinity;

  constructor(identity: StoredIdentity, runtime: Runtime, options: GossipOptions) {
    const membership = new Membership(identity.self, identity.clusterId !== undefined);
    const codec = new Codec((id) => membership.rumorOf(id)?.member);
    codec.checkFits(identity.self);
    const gate = new Gate(identity, runtime, options.keyring);
    const schedule: Schedule = (delayMs, callback) => runtime.clock.after(delayMs, () => gate.isOpen && callback());
    const dissemination = new Dissemination(membership, codec, gate, runtime, schedule);
    const seeds = (): Address[] => [...options.seeds, ...(options.knownAddresses?.() ?? [])];

    this.#identity = identity;
    this.#runtime = runtime;
    this.#membership = membership;
    this.#codec = codec;
    this.#gate = gate;
    this.#dissemination = dissemination;
    this.#prober = new Prober(membership, dissemination, this.#awareness, runtime.random);
    this.#relay = new Relay(membership, dissemination, schedule);
    this.#suspicions = new Suspicions(membership, dissemination);
    this.#refusalChecks = new RefusalChecks(membership, dissemination, schedule);
    this.#discovery = new Discovery(membership, dissemination, runtime, seeds);
    this.#events = new ViewEvents(membership, schedule);
    this.viewChanged = this.#events.viewChanged;
    this.merged = this.#events.merged;
    this.lost = membership.lost;

    membership.refuted.on(() => this.#awareness.worsen());
    membership.updated.on((now, before) => this.#logChange(now, before));
    membership.changed.on(() => {
      if (gate.isOpen) this.#events.changed();
      this.changed.emit();
    });
    gate.foreigner.on((address) => this.#dropUnformedAt(address));
    identity.adopted.on(() => {
      membership.announce({ formed: true });
      this.changed.emit();
    });
  }

  start(): void {
    this.#gate.open((from, envelope) => this.#receive(from, envelope));
    this.#ticker = this.#runtime.clock.every(TICK_MS, () => this.#tick());
    this.#tick();
  }

  stop(): void {
    this.#gate.close();
    this.#ticker?.cancel();
  }

  /** Alive or merely suspected members, self included, in an order that all agree on: oldest boot first, then id. */
  get view(): readonly GossipMember[] {
    return this.#membership.view;
  }

  /** The member, if it is in the view. */
  member(id: MemberId): GossipMember | undefined {
    return this.#membership.member(id);
  }

  /** Whether this boot was declared dead, has left or has a successor. False for one that we have not heard of. */
  isLost(peer: Peer): boolean {
    return this.#membership.isLost(peer);
  }

  /** The member's host refused a connection. Unless it answers a ping, it is dead everywhere within 400 ms. */
  reportRefused(id: MemberId): void {
    const member = this.member(id);
    if (member && this.#gate.isOpen) this.#refusalChecks.begin(member, 'us');
  }

  /** Sets our `leaving` flag: we stay a member while we hand off. */
  announceLeaving(): void {
    if (!this.#membership.own.leaving) this.#membership.announce({ leaving: true });
  }

  /** Tells the others that we are gone, just before `stop`. Let a turn pass before the network closes. */
  announceLeft(): void {
    this.#membership.announce({ status: 'left' });
    for (const { member } of this.#membership.livePeers()) this.#dissemination.send(member, { kind: 'news' });
  }

  #tick(): void {
    const now = this.#runtime.clock.now();
    const stalled = now - this.#lastTick > 2 * TICK_MS;
    this.#lastTick = now;
    if (stalled) this.#awareness.worsen();
    this.#suspicions.tick();
    this.#prober.tick();
    this.#dissemination.tick();
    this.#discovery.tick(this.#events.merging);
    this.#events.tick();
  }

  #receive(from: Address, { clusterId, body }: Envelope): void {
    const packet = this.#codec.decode(body);
    if (packet === undefined) {
      this.#gate.warn(from, 'its packet is malformed.');
      return;
    }
    const sender = packet.sender.member;
    const { self } = this.#identity;
    if (sender.id === self.id) {
      // A node may be its own seed, under an address that it does not know for its own.
      if (sender.boot > self.boot) this.#gate.warn(from, `it has this node's id ${self.id}. Never copy a data folder.`);
      return;
    }
    if (clusterId === undefined && this.#identity.clusterId !== undefined) {
      // It may yet join another cluster, so we believe nothing it says. Any packet of ours invites it into this one.
      this.#dissemination.sendBare(from, { kind: 'news' });
      return;
    }
    if (clusterId !== undefined && this.#identity.clusterId === undefined) this.#adopt(clusterId, sender);

    const wasInView = this.#membership.livePeer(sender) !== undefined;
    this.#membership.learn([packet.sender, ...packet.rumors]);
    const hasArrived = !wasInView && this.#membership.livePeer(sender) !== undefined;
    if (hasArrived && packet.message.kind !== 'exchange') this.#dissemination.introduce(from);
    this.#handle(from, packet);
  }

  #handle(from: Address, { message, sender: { member: sender } }: Packet): void {
    switch (message.kind) {
      case 'ping':
        this.#dissemination.send(sender, { kind: 'ack' }, from);
        break;
      case 'ack':
        this.#prober.acked(sender);
        this.#relay.acked(sender);
        this.#refusalChecks.acked(sender);
        break;
      case 'pingRequest':
        this.#relay.requested(sender, message.target);
        break;
      case 'relayedAck':
        this.#prober.acked(message.target);
        break;
      case 'nack':
        this.#prober.nacked(message.target);
        break;
      case 'refused':
        this.#refusalChecks.begin(message.target, 'another');
        break;
      case 'exchange':
        this.#dissemination.answerExchange(from);
        break;
      case 'news':
        break;
    }
  }

  #adopt(clusterId: string, sponsor: MemberInfo): void {
    const { log } = this.#runtime;
    log.info({ clusterId, through: sponsor.name }, 'Found the cluster');
    this.#identity.adopt(clusterId).catch((error: unknown) => {
      log.error({ clusterId, error: messageOf(error) }, 'Could not store the cluster id');
    });
  }

  /** A member that we met before it had a cluster has chosen another. */
  #dropUnformedAt(address: Address): void {
    for (const { member, formed } of this.#membership.livePeers()) {
      const isThere = formatAddress(member.clusterAddress) === formatAddress(address);
      if (isThere && !formed) this.#membership.declareDead(member);
    }
  }

  #logChange(now: Rumor, before: Rumor | undefined): void {
    const { log } = this.#runtime;
    const wasLive = before !== undefined && isLive(before) && sameBoot(now.member, before.member);
    const fields = { member: now.member.name, id: now.member.id };
    if (now === this.#membership.own) return;
    if (isLive(now) && !wasLive) log.info(fields, 'A member is in view');
    else if (wasLive && now.status === 'dead') log.warn(fields, 'A member stopped answering');
    else if (wasLive && now.status === 'left') log.info(fields, 'A member left');
    else if (wasLive && now.status !== before.status) log.debug(fields, `A member is now ${now.status}`);
  }
}
