import { limits } from '../../proto/limits.ts';
import { Signal } from '../../proto/signal.ts';
import type { MemberId, MemberInfo, Peer } from '../member.ts';
import { bySeniority, isLive, nextIncarnation, type Rumor, reconcile, sameBoot } from './rumor.ts';

export interface GossipMember extends MemberInfo {
  readonly leaving: boolean;
}

/** What this node believes of every member that it has heard of. It does no I/O and keeps no time. */
export class Membership {
  /** Any belief changed, our own state included. Each is news for the others. */
  readonly updated = new Signal<[now: Rumor, before: Rumor | undefined]>();
  /** We were suspected, and have refuted it. */
  readonly refuted = new Signal();
  readonly lost = new Signal<[member: MemberInfo]>();
  /** The view changed. Fires once for a batch of rumors. */
  readonly changed = new Signal();
  readonly #live = new Map<MemberId, Rumor>();
  /** The dead and those that left, in the order we lost them. */
  readonly #tombstones = new Map<MemberId, Rumor>();
  readonly #members = new Map<MemberId, GossipMember>();
  #own: Rumor;
  #view: readonly GossipMember[] | undefined;
  #unpublished: { lost: MemberInfo[] } | undefined;

  constructor(self: MemberInfo, formed: boolean) {
    this.#own = { member: self, incarnation: 0, status: 'alive', leaving: false, formed, accusers: [] };
    this.#members.set(self.id, { ...self, leaving: false });
  }

  get own(): Rumor {
    return this.#own;
  }

  /** The size of the view. */
  get size(): number {
    return this.#members.size;
  }

  get view(): readonly GossipMember[] {
    this.#view ??= [...this.#members.values()].sort(bySeniority);
    return this.#view;
  }

  member(id: MemberId): GossipMember | undefined {
    return this.#members.get(id);
  }

  rumorOf(id: MemberId): Rumor | undefined {
    return id === this.#own.member.id ? this.#own : (this.#live.get(id) ?? this.#tombstones.get(id));
  }

  /** Finds exactly that boot, if it is another member in the view. */
  livePeer(peer: Peer): Rumor | undefined {
    const rumor = this.#live.get(peer.id);
    return rumor?.member.boot === peer.boot ? rumor : undefined;
  }

  /** The others in the view. */
  livePeers(): Rumor[] {
    return [...this.#live.values()];
  }

  /** The members that may yet return, the latest loss last. */
  deadPeers(): Rumor[] {
    return [...this.#tombstones.values()].filter(({ status }) => status === 'dead');
  }

  allPeers(): Rumor[] {
    return [...this.#live.values(), ...this.#tombstones.values()];
  }

  isLost(peer: Peer): boolean {
    const rumor = this.rumorOf(peer.id);
    if (rumor === undefined) return false;
    return peer.boot < rumor.member.boot || (peer.boot === rumor.member.boot && !isLive(rumor));
  }

  learn(rumors: readonly Rumor[]): void {
    for (const heard of rumors) {
      if (heard.member.id === this.#own.member.id) {
        this.#refute(heard);
        continue;
      }
      const held = this.rumorOf(heard.member.id);
      if (held === undefined && !this.#hasRoomFor(heard)) continue;
      const believed = reconcile(held, heard);
      if (believed !== held) this.#believe(believed, held);
    }
    this.#publish();
  }

  /** Our own probe of the member failed. */
  accuse(peer: Peer): void {
    const held = this.livePeer(peer);
    if (held) this.learn([{ ...held, status: 'suspect', accusers: [this.#own.member.id] }]);
  }

  declareDead(peer: Peer): void {
    const held = this.livePeer(peer);
    if (held === undefined) return;
    const accusers = held.accusers.length > 0 ? held.accusers : [this.#own.member.id];
    this.#believe({ ...held, status: 'dead', accusers }, held);
    this.#publish();
  }

  /** Changes what we say of ourselves. */
  announce(change: Partial<Pick<Rumor, 'status' | 'leaving' | 'formed'>>): void {
    const before = this.#own;
    this.#own = { ...before, ...change, incarnation: nextIncarnation(before) };
    if (this.#own.leaving !== before.leaving) this.#show(this.#own);
    this.updated.emit(this.#own, before);
    this.#publish();
  }

  #refute(heard: Rumor): void {
    const before = this.#own;
    if (!sameBoot(heard.member, before.member) || before.status === 'left') return;
    if (heard.status === 'alive' || heard.incarnation < before.incarnation) return;
    this.#own = { ...before, incarnation: nextIncarnation(heard) };
    this.updated.emit(this.#own, before);
    this.refuted.emit();
  }

  /** A tombstone known only by hearsay evicts no other, or members would teach each other what they just forgot. */
  #hasRoomFor(stranger: Rumor): boolean {
    return isLive(stranger) ? this.size < limits.members : this.#tombstones.size < limits.lostMembers;
  }

  #believe(now: Rumor, before: Rumor | undefined): void {
    const { id } = now.member;
    const shown = this.#members.get(id);
    const stays = shown !== undefined && isLive(now) && shown.boot === now.member.boot;
    if (shown && !stays) {
      this.#members.delete(id);
      this.#touchView().lost.push(before!.member);
    }
    if (isLive(now)) {
      this.#tombstones.delete(id);
      this.#live.set(id, now);
      if (!stays || shown.leaving !== now.leaving) this.#show(now);
    } else {
      this.#live.delete(id);
      this.#tombstones.set(id, now);
      if (this.#tombstones.size > limits.lostMembers) this.#tombstones.delete(this.#tombstones.keys().next().value!);
    }
    this.updated.emit(now, before);
  }

  #show({ member, leaving }: Rumor): void {
    this.#members.set(member.id, { ...member, leaving });
    this.#touchView();
  }

  #touchView(): { lost: MemberInfo[] } {
    this.#view = undefined;
    this.#unpublished ??= { lost: [] };
    return this.#unpublished;
  }

  #publish(): void {
    const change = this.#unpublished;
    if (change === undefined) return;
    this.#unpublished = undefined;
    for (const member of change.lost) this.lost.emit(member);
    this.changed.emit();
  }
}
