import type { Clock, Monotonic, Timer } from '../../proto/clock.ts';
import type { Gossip } from '../gossip/gossip.ts';
import type { BootId, MemberId } from '../member.ts';
import type { Contact } from '../raft/raft.ts';
import { TICK_MS } from '../raft/tuning.ts';
import type { Agreement } from './agreement.ts';
import { Balancer } from './balancer.ts';
import type { Command } from './commands.ts';
import { awaited, isHalting } from './halt.ts';
import { activeMembers, type CacheRecord, isBalanced, type MemberRecord, memberOf, ownsAnything } from './topology.ts';
import { nextVoterChange } from './voters.ts';

const ROUND_MS = 250;
/** Lets a burst of changes share one look, and gives the owners a moment between the steps of a move. */
const SETTLE_MS = 10;
const PROPOSE_AGAIN_MS = 500;
/** A member that cannot hear the leader cannot learn what it owns, so it is down even if gossip still sees it. */
const SILENT_MS = 3500;
const ANSWERING_MS = 500;
const PULSE_MS = 60_000;
/** How long a cluster that is restarting after a controlled shutdown waits for its last members. */
const RESTART_PATIENCE_MS = 60_000;
const FORGET_AFTER_MS = 10 * 60_000;
/** Placing one cache takes a few milliseconds. */
const CACHES_PER_ROUND = 4;

/**
 * The Raft leader's chores: it turns what gossip suspects into decisions, keeps the right voters, and moves segments
 * to where they belong. It keeps nothing that a new leader could not work out afresh.
 */
export class Steward {
  readonly #self: MemberId;
  readonly #agreement: Agreement;
  readonly #gossip: Gossip;
  readonly #clock: Clock;
  readonly #balancer: Balancer;
  readonly #proposed = new Map<string, Monotonic>();
  readonly #restarts = new Map<MemberId, { boot: BootId; at: Monotonic }>();
  readonly #examined = new WeakMap<CacheRecord, { membersVersion: number; at: Monotonic }>();
  readonly #timers: Timer[];
  #soon: Timer | undefined;
  #demotionDueSince: Monotonic | undefined;
  #restartingSince: Monotonic | undefined;

  constructor(self: MemberId, agreement: Agreement, gossip: Gossip, clock: Clock) {
    this.#self = self;
    this.#agreement = agreement;
    this.#gossip = gossip;
    this.#clock = clock;
    this.#balancer = new Balancer(clock);
    this.#timers = [
      clock.every(ROUND_MS, () => this.#round()),
      clock.every(PULSE_MS, () => agreement.raft.isLeader && agreement.propose({ type: 'pulse' })),
    ];
    agreement.raft.changed.on(() => this.#roundSoon());
    gossip.changed.on(() => this.#roundSoon());
  }

  stop(): void {
    for (const timer of this.#timers) timer.cancel();
    this.#soon?.cancel();
  }

  #roundSoon(): void {
    if (!this.#agreement.raft.isLeader) return;
    this.#soon ??= this.#clock.after(SETTLE_MS, () => {
      this.#soon = undefined;
      this.#round();
    });
  }

  #round(): void {
    if (!this.#agreement.raft.isLeader) {
      this.#demotionDueSince = this.#restartingSince = undefined;
      return;
    }
    const { topology } = this.#agreement;
    const changes = [...this.#arrivals(), ...topology.members.flatMap((member) => this.#verdictOn(member) ?? [])];
    this.#proposeOnce(changes);
    this.#removeStrangers();
    this.#awaitRestart();
    // Plans made for a list of members that is about to change would only have to be undone.
    if (changes.length > 0 || topology.halt) return;
    this.#chooseVoters();
    this.#balance();
  }

  /** A new member is first a learner, and joins when it has answered. A restart is recorded at once: it lost its memory. */
  *#arrivals(): Generator<Command> {
    const { raft, topology } = this.#agreement;
    for (const { leaving, ...member } of this.#gossip.view) {
      const record = memberOf(topology, member.id);
      const contact = raft.contact(member.id);
      if (leaving && !record) continue;
      if (!contact) raft.changeMember(member.id, 'learner');
      if (record && record.boot < member.boot)
        this.#restarts.set(member.id, { boot: member.boot, at: this.#clock.now() });
      if (record ? record.boot < member.boot : isAnswering(contact)) yield { type: 'join', member };
      else if (!record && contact && contact.silentMs < ROUND_MS) this.#roundSoon();
    }
  }

  #verdictOn(record: MemberRecord): Command | undefined {
    const { raft, topology } = this.#agreement;
    const member = { id: record.id, boot: record.boot };
    const seen = this.#gossip.member(record.id);
    if (seen && seen.boot > record.boot) return undefined;
    const contact = raft.contact(record.id);
    const inView = seen?.boot === record.boot;
    // Learners are added one at a time. One that is waiting for its turn has had no chance to answer.
    const silentMs = Math.min(contact?.silentMs ?? (inView ? 0 : Infinity), this.#sinceRestart(record));
    const up = record.up ? !this.#gossip.isLost(record) && silentMs < SILENT_MS : inView && isAnswering(contact);
    const leaving = record.leaving || (inView && seen.leaving);
    if (up !== record.up || leaving !== record.leaving) return { type: 'status', member, up, leaving };

    const gone = !up && !seen && (leaving || silentMs > FORGET_AFTER_MS);
    if (!gone || raft.configuration.voters.includes(record.id) || ownsAnything(topology, record.id)) return undefined;
    this.#restarts.delete(record.id);
    return { type: 'forget', member };
  }

  /** The silence of a member's last boot is not held against this one. */
  #sinceRestart({ id, boot }: MemberRecord): number {
    const restart = this.#restarts.get(id);
    return restart?.boot === boot ? this.#clock.now() - restart.at : Infinity;
  }

  #awaitRestart(): void {
    const { topology } = this.#agreement;
    const [absent] = awaited(topology);
    const now = this.#clock.now();
    const self = memberOf(topology, this.#self);
    this.#restartingSince = absent && self && !isHalting(topology, self) ? (this.#restartingSince ?? now) : undefined;
    if (absent && now - (this.#restartingSince ?? now) > RESTART_PATIENCE_MS)
      this.#proposeOnce([{ type: 'resume', absent }]);
  }

  #removeStrangers(): void {
    const { raft, topology } = this.#agreement;
    const stranger = raft.configuration.learners.find((id) => !memberOf(topology, id) && !this.#gossip.member(id));
    if (stranger) raft.changeMember(stranger, 'removed');
  }

  #chooseVoters(): void {
    const { raft, topology } = this.#agreement;
    const { voters } = raft.configuration;
    const change = nextVoterChange(topology, voters, this.#self);
    const demotesLiveVoter = change?.role === 'learner' && memberOf(topology, change.member)?.up === true;
    this.#demotionDueSince = demotesLiveVoter ? (this.#demotionDueSince ?? this.#clock.now()) : undefined;
    if (change === undefined || !this.#allHaveAnsweredSince(voters, this.#demotionDueSince)) return;
    if (change.member !== this.#self) {
      raft.changeMember(change.member, change.role);
      return;
    }
    const successor = activeMembers(topology).find(({ id }) => id !== this.#self && voters.includes(id));
    if (successor) raft.transferLeadership(successor.id);
  }

  /** If one of three voters has just died unnoticed, taking the vote from another would leave no majority, for good. */
  #allHaveAnsweredSince(voters: readonly MemberId[], since: Monotonic | undefined): boolean {
    if (since === undefined) return true;
    const waitedMs = this.#clock.now() - since;
    // Silence is counted in whole ticks.
    return voters.every((id) => (this.#agreement.raft.contact(id)?.silentMs ?? Infinity) + 2 * TICK_MS <= waitedMs);
  }

  #balance(): void {
    const now = this.#clock.now();
    const { topology } = this.#agreement;
    const { membersVersion } = topology;
    if (activeMembers(topology).length === 0) return;
    const due = topology.caches.filter((cache) => {
      if (isBalanced(topology, cache)) return false;
      const last = this.#examined.get(cache);
      return last?.membersVersion !== membersVersion || now - last.at >= PROPOSE_AGAIN_MS;
    });
    for (const cache of due.slice(0, CACHES_PER_ROUND)) {
      this.#examined.set(cache, { membersVersion, at: now });
      const moves = this.#balancer.movesFor(topology, cache);
      if (moves.length > 0) {
        this.#agreement.proposeMoves(cache.id, moves);
      } else if (this.#balancer.isOnTarget(topology, cache)) {
        this.#agreement.propose({ type: 'balanced', cache: cache.id, asOf: topology.version });
      }
    }
    if (due.length > CACHES_PER_ROUND) this.#roundSoon();
  }

  #proposeOnce(commands: readonly Command[]): void {
    const now = this.#clock.now();
    for (const [name, at] of this.#proposed) if (now - at >= PROPOSE_AGAIN_MS) this.#proposed.delete(name);
    for (const command of commands) {
      const name = JSON.stringify(command);
      if (this.#proposed.has(name)) continue;
      this.#proposed.set(name, now);
      this.#agreement.propose(command);
    }
  }
}

function isAnswering(contact: Contact | undefined): boolean {
  return contact?.heard === true && contact.silentMs < ANSWERING_MS;
}
