import type { Address } from '../../proto/address.ts';
import type { Timer } from '../../proto/clock.ts';
import { messageOf } from '../../proto/errors.ts';
import type { Unsubscribe } from '../../proto/signal.ts';
import type { Gossip } from '../gossip/gossip.ts';
import type { StoredIdentity } from '../identity.ts';
import type { MemberId } from '../member.ts';
import { randomHex } from '../runtime/random.ts';
import type { Runtime } from '../runtime/runtime.ts';
import { decodeJson, encodeJson } from '../transport/json.ts';
import type { Messenger } from '../transport/messenger.ts';
import { type Commitment, Ledger } from './ledger.ts';
import { HeadCount, type Proposal, type Quorum, SeedAnchor, TICK_MS } from './quorum.ts';
import { SilentSeeds } from './silent-seeds.ts';

/** An attempt that stalls is given up, so that its pledges are free for another. */
const ATTEMPT_TICKS = 10;
const MAX_BACKOFF_TICKS = 5;
const FIRST_REPORT_TICKS = 20;
const REPORT_TICKS = 100;

export interface FormationOptions {
  readonly expect: number;
  readonly seeds: readonly Address[];
}

/** A pledge is repeated until it is answered, so it is also the question of what became of the attempt. */
type Message =
  | { readonly kind: 'propose'; readonly proposal: Proposal; readonly proposerName: string }
  | { readonly kind: 'pledge' | 'abandoned'; readonly attempt: string }
  | { readonly kind: 'formed'; readonly clusterId: string };

interface Attempt {
  readonly proposal: Proposal;
  readonly pledged: Set<MemberId>;
  readonly expiresAtTick: number;
}

/**
 * Forms a cluster exactly once.
 *
 * A proposer collects pledges for an attempt, and founds the cluster when it has a quorum. A member backs one attempt
 * at a time, flushes its pledge before it sends it, and is released only by the proposer's word that the attempt was
 * abandoned. So two clusters never share a founder.
 *
 * The proposer writes nothing but its decision, and flushes that before anyone learns the cluster id. An attempt that
 * is neither open in its memory nor decided in its ledger can never succeed, so a crash abandons it for good.
 */
export class Formation {
  readonly #identity: StoredIdentity;
  readonly #runtime: Runtime;
  readonly #gossip: Gossip;
  readonly #messenger: Messenger;
  readonly #expect: number;
  readonly #found: (founders: readonly MemberId[]) => void;
  readonly #ledger: Ledger;
  readonly #quorum: Quorum;
  #attempt: Attempt | undefined;
  #running = false;
  #watching: { readonly timer: Timer; readonly unsubscribe: Unsubscribe } | undefined;
  #ticks = 0;
  /** From when we count our patience with other proposers; undefined while no cluster may form. */
  #readyAtTick: number | undefined;

  /**
   * `found` is called on the one founder, once its decision and the cluster id are flushed, with the founders, self
   * first. It is called again at each later start of that node, so that a crash in between does not lose the cluster.
   */
  constructor(
    identity: StoredIdentity,
    runtime: Runtime,
    gossip: Gossip,
    messenger: Messenger,
    { expect, seeds }: FormationOptions,
    found: (founders: readonly MemberId[]) => void,
  ) {
    this.#identity = identity;
    this.#runtime = runtime;
    this.#gossip = gossip;
    this.#messenger = messenger;
    this.#expect = expect;
    this.#found = found;
    this.#ledger = new Ledger(runtime.disk);
    this.#quorum =
      expect === 1 && seeds.length > 0
        ? new SeedAnchor(identity.self, seeds, runtime.network, () => this.#advance())
        : new HeadCount(identity.self.id, expect, new SilentSeeds(seeds, runtime.network, () => this.#advance()));
  }

  start(): void {
    this.#running = true;
    this.#messenger.receive('formation', (from, payload) => {
      if (this.#running) this.#receive(from.id, decodeJson<Message>(payload));
    });
    this.#watching = {
      timer: this.#runtime.clock.every(TICK_MS, () => this.#tick()),
      unsubscribe: this.#gossip.changed.on(() => this.#advance()),
    };
    this.#honourCommitment();
    this.#advance();
  }

  stop(): void {
    this.#running = false;
    this.#stopWatching();
  }

  /** Why this node has no cluster yet, worded to follow "Waiting for"; undefined once it has one. */
  get waitingFor(): string | undefined {
    if (this.#identity.clusterId !== undefined) return undefined;
    const { commitment } = this.#ledger;
    if (commitment?.kind === 'decision') return 'the disk to store the new cluster';
    if (commitment?.kind === 'pledge') {
      const answer = `${commitment.proposerName} (${commitment.proposer}) to say whether it formed the cluster`;
      if (this.#gossip.member(commitment.proposer)) return answer;
      return `${answer}; start it again or, if it is gone for good, restart this node with an empty data folder`;
    }
    return (
      this.#quorum.obstacle(this.#gossip.view) ??
      'the members in view to agree on forming the cluster; they need the same seeds and the same --expect'
    );
  }

  #stopWatching(): void {
    this.#watching?.timer.cancel();
    this.#watching?.unsubscribe();
    this.#watching = undefined;
  }

  #tick(): void {
    if (++this.#ticks % REPORT_TICKS === FIRST_REPORT_TICKS) {
      this.#runtime.log.info({}, `Waiting for ${this.waitingFor}`);
    }
    if (this.#attempt && this.#ticks >= this.#attempt.expiresAtTick) this.#abandon(this.#attempt);
    if (this.#attempt) this.#invite(this.#attempt);
    if (this.#ledger.commitment?.kind === 'pledge') this.#honourCommitment();
    this.#advance();
  }

  /** Proposes, if it is our turn. */
  #advance(): void {
    if (this.#identity.clusterId !== undefined) {
      this.#attempt = undefined;
      this.#stopWatching();
    }
    if (!this.#watching) return;
    const { view } = this.#gossip;
    this.#quorum.observe(view, this.#ticks);
    if (this.#attempt) return;
    if (this.#ledger.commitment || this.#quorum.obstacle(view) !== undefined) {
      this.#readyAtTick = undefined;
      return;
    }
    this.#readyAtTick ??= this.#ticks;
    if (this.#ticks < this.#readyAtTick + this.#quorum.patienceTicks(view)) return;

    const { self } = this.#identity;
    const invited = view.map(({ id }) => id);
    const proposal = { attempt: randomHex(this.#runtime.random, 8), expect: this.#expect, invited };
    const attempt = { proposal, pledged: new Set([self.id]), expiresAtTick: this.#ticks + ATTEMPT_TICKS };
    this.#attempt = attempt;
    this.#invite(attempt);
    this.#count(attempt, self.id);
  }

  #invite({ proposal, pledged }: Attempt): void {
    const message: Message = { kind: 'propose', proposal, proposerName: this.#identity.self.name };
    for (const id of proposal.invited) if (!pledged.has(id)) this.#send(id, message);
  }

  #count({ proposal, pledged }: Attempt, pledger: MemberId): void {
    const founders = this.#quorum.founders(proposal, pledged.add(pledger));
    if (founders === undefined) return;
    this.#attempt = undefined;
    this.#commit({ kind: 'decision', attempt: proposal.attempt, founders });
  }

  #abandon({ proposal: { attempt }, pledged }: Attempt): void {
    this.#attempt = undefined;
    this.#readyAtTick = this.#ticks + Math.ceil(this.#runtime.random.next() * MAX_BACKOFF_TICKS);
    for (const id of pledged) if (id !== this.#identity.self.id) this.#send(id, { kind: 'abandoned', attempt });
  }

  #receive(from: MemberId, message: Message): void {
    const { clusterId } = this.#identity;
    const { commitment } = this.#ledger;
    if (clusterId !== undefined) {
      if (message.kind === 'propose' || message.kind === 'pledge') this.#send(from, { kind: 'formed', clusterId });
      return;
    }
    switch (message.kind) {
      case 'propose':
        this.#consider(from, message.proposerName, message.proposal);
        break;
      case 'pledge':
        if (this.#attempt?.proposal.attempt === message.attempt) this.#count(this.#attempt, from);
        else if (commitment?.attempt !== message.attempt) this.#send(from, { ...message, kind: 'abandoned' });
        break;
      case 'abandoned':
        if (commitment?.kind === 'pledge' && commitment.attempt === message.attempt) this.#commit(undefined);
        break;
      case 'formed':
        this.#whenFlushed(this.#identity.adopt(message.clusterId), () => {});
        break;
    }
  }

  #consider(proposer: MemberId, proposerName: string, proposal: Proposal): void {
    if (this.#ledger.commitment || !this.#quorum.supports(proposal)) return;
    if (this.#attempt) {
      // Of two rivals the lower id goes on.
      if (this.#identity.self.id < proposer) return;
      this.#abandon(this.#attempt);
    }
    this.#commit({ kind: 'pledge', attempt: proposal.attempt, proposer, proposerName });
  }

  #commit(commitment: Commitment | undefined): void {
    this.#whenFlushed(this.#ledger.record(commitment), () => this.#honourCommitment());
  }

  #honourCommitment(): void {
    const { commitment, isFlushed } = this.#ledger;
    if (commitment === undefined || !isFlushed) return;
    const { clusterId } = this.#identity;
    const { attempt } = commitment;
    if (commitment.kind === 'pledge') {
      if (clusterId === undefined) this.#send(commitment.proposer, { kind: 'pledge', attempt });
      return;
    }
    // Gossip may have found a cluster while the decision was being flushed. Nobody has heard of ours, so it lapses.
    if (clusterId !== undefined && clusterId !== attempt) return;
    const { founders } = commitment;
    if (clusterId === undefined) this.#runtime.log.info({ clusterId: attempt, founders }, 'Formed a new cluster');
    this.#whenFlushed(this.#identity.adopt(attempt), () => this.#found(founders));
  }

  /** After a failed write we say nothing more about it, which is as safe as a crash. */
  #whenFlushed(write: Promise<void>, then: () => void): void {
    void write.then(
      () => this.#running && then(),
      (error: unknown) => this.#runtime.log.error({ error: messageOf(error) }, 'Could not store the forming cluster'),
    );
  }

  #send(to: MemberId, message: Message): void {
    this.#messenger.send(to, 'formation', encodeJson(message));
  }
}
