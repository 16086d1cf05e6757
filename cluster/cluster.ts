import type { Address } from '../proto/address.ts';
import { sleep } from '../proto/clock.ts';
import { Formation } from './formation/formation.ts';
import { Gossip } from './gossip/gossip.ts';
import type { StoredIdentity } from './identity.ts';
import type { Keyring } from './keyring.ts';
import type { MemberId, MemberInfo } from './member.ts';
import type { Runtime } from './runtime/runtime.ts';
import { Agreement } from './topology/agreement.ts';
import { isHalting } from './topology/halt.ts';
import { logMemberChanges } from './topology/journal.ts';
import { Steward } from './topology/steward.ts';
import { hasJoined, memberOf, ownsAnything } from './topology/topology.ts';
import type { Messenger } from './transport/messenger.ts';
import { Peers } from './transport/peers.ts';

const LEAVING_POLL_MS = 25;
/** Longer than an election. Without a leader nothing can be handed off, so there is no point in staying. */
const LEADERLESS_MS = 5000;

export interface ClusterOptions {
  readonly seeds: readonly Address[];
  readonly expect: number;
  readonly keyring: Keyring;
  /** Raft entries between snapshots. */
  readonly snapshotEvery?: number;
}

/** This node's part in the cluster: who is here, and who owns what. It knows nothing of entries. */
export class Cluster {
  readonly self: MemberInfo;
  readonly gossip: Gossip;
  readonly agreement: Agreement;
  readonly #runtime: Runtime;
  readonly #peers: Peers;
  readonly #formation: Formation;
  readonly #steward: Steward;
  #leaving = false;

  constructor(identity: StoredIdentity, runtime: Runtime, { seeds, expect, keyring, snapshotEvery }: ClusterOptions) {
    const { self } = identity;
    const knownAddresses = (): Address[] => agreement.topology.members.map((member) => member.clusterAddress);
    const addressOf = (id: MemberId): Address | undefined =>
      (gossip.member(id) ?? memberOf(agreement.topology, id))?.clusterAddress;

    const gossip = new Gossip(identity, runtime, { seeds, keyring, knownAddresses });
    const peers = new Peers(identity, runtime, { keyring, addressOf });
    const agreement: Agreement = new Agreement(self.id, runtime, peers, snapshotEvery);
    this.#formation = new Formation(identity, runtime, gossip, peers, { expect, seeds }, (founders) => {
      const present = founders.flatMap((id) => gossip.member(id) ?? []);
      agreement.found(identity.clusterId!, present);
    });
    this.#steward = new Steward(self.id, agreement, gossip, runtime.clock);
    this.self = self;
    this.gossip = gossip;
    this.agreement = agreement;
    this.#runtime = runtime;
    this.#peers = peers;

    agreement.changed.on((previous) => {
      if (hasJoined(previous, self)) logMemberChanges(runtime.log, previous, agreement.topology);
    });
    peers.refused.on((id) => gossip.reportRefused(id));
    gossip.lost.on(({ id }) => {
      agreement.raft.memberLost(id);
      peers.forget(id);
    });
    let known = new Set<string>();
    gossip.changed.on(() => {
      const boots = new Map(gossip.view.map((member) => [`${member.id} ${member.boot}`, member]));
      for (const [boot, member] of boots) if (!known.has(boot) && member.id !== self.id) peers.appeared(member);
      known = new Set(boots.keys());
    });
  }

  get messenger(): Messenger {
    return this.#peers;
  }

  /** Why this node is not an active member, if it is not. */
  get notReady(): string | undefined {
    const { topology } = this.agreement;
    if (this.#leaving || isHalting(topology, this.self)) return 'This node is shutting down.';
    if (this.#formation.waitingFor) return `This node is waiting for ${this.#formation.waitingFor}.`;
    if (topology.version === 0) {
      return (
        'This node is waiting for a majority of the voting members to admit it. If no member has the state of the ' +
        'cluster, because its founder was lost at the very start, empty every data folder.'
      );
    }
    if (!hasJoined(topology, this.self))
      return 'This node is waiting for a majority of the voting members to admit it.';
    return memberOf(topology, this.self.id)?.up ? undefined : 'The cluster has marked this node as down.';
  }

  start(): void {
    this.#peers.start();
    this.agreement.raft.start();
    this.gossip.start();
    this.#formation.start();
  }

  /** Waits until the others have taken over this node's segments and vote, or cannot. Returns whether they have. */
  async handOff(timeoutMs: number): Promise<boolean> {
    const { clock } = this.#runtime;
    const { raft } = this.agreement;
    if (this.agreement.topology.halt) return false;
    this.#leaving = true;
    this.gossip.announceLeaving();
    const deadline = clock.now() + timeoutMs;
    let lastLeaderAt = clock.now();
    while (this.#isNeeded()) {
      if (raft.leader !== undefined) lastLeaderAt = clock.now();
      const hopeless =
        raft.stopped || this.agreement.topology.halt || !this.#hasHeir() || clock.now() - lastLeaderAt > LEADERLESS_MS;
      if (hopeless || clock.now() > deadline) return false;
      await sleep(clock, LEAVING_POLL_MS);
    }
    return true;
  }

  stop(): void {
    this.gossip.announceLeft();
    this.#steward.stop();
    this.#formation.stop();
    this.agreement.raft.stop();
    this.gossip.stop();
    this.#peers.stop();
  }

  #isNeeded(): boolean {
    const { topology, raft } = this.agreement;
    const { id } = this.self;
    if (!hasJoined(topology, this.self)) return false;
    // Until the cluster has recorded that we are leaving, it may still give us a segment or a vote.
    if (!memberOf(topology, id)?.leaving || ownsAnything(topology, id)) return true;
    return raft.configuration.voters.includes(id) || raft.committedConfiguration.voters.includes(id);
  }

  /** One that has yet to join counts: it is the very member that a rolling restart has just brought back. */
  #hasHeir(): boolean {
    return this.gossip.view.some(({ leaving }) => !leaving);
  }
}
