import { Signal } from '../../proto/signal.ts';
import type { MemberId, MemberInfo } from '../member.ts';
import type { Membership } from './membership.ts';
import { bySeniority, isLive, sameBoot } from './rumor.ts';
import type { Schedule } from './tick.ts';

const SETTLE_MS = 100;
/** A view that never settles is announced all the same. */
const MAX_SETTLE_ROUNDS = 10;
/** A merge is over soon after the last of the dead returned, or when none has for longer than a member may stall. */
const COMPLETE_MERGE_TICKS = 2;
const PARTIAL_MERGE_TICKS = 8;

export interface ViewChange {
  readonly oldMembers: readonly MemberInfo[];
  readonly newMembers: readonly MemberInfo[];
}

export interface Merge extends ViewChange {
  /** This node's side and the members that it regained, the side with the most senior member first. */
  readonly mergedViews: readonly (readonly MemberInfo[])[];
}

/** Gossip learns of members one by one. This waits for the view to settle, and tells of a join or a merge as a whole. */
export class ViewEvents {
  readonly viewChanged = new Signal<[ViewChange]>();
  readonly merged = new Signal<[Merge]>();
  readonly #membership: Membership;
  readonly #schedule: Schedule;
  #announced: readonly MemberInfo[];
  #settling = false;
  #merge: { readonly before: readonly MemberInfo[]; readonly returned: Set<MemberId>; quietTicks: number } | undefined;

  constructor(membership: Membership, schedule: Schedule) {
    this.#membership = membership;
    this.#schedule = schedule;
    this.#announced = this.#members();
    membership.updated.on((now, before) => {
      if (before?.status === 'dead' && isLive(now) && sameBoot(now.member, before.member)) this.#returned(now.member);
    });
  }

  get merging(): boolean {
    return this.#merge !== undefined;
  }

  /** The view has just changed. */
  changed(): void {
    if (!this.#settling) this.#settle(1);
  }

  tick(): void {
    const merge = this.#merge;
    if (merge === undefined) return;
    const patience = this.#membership.deadPeers().length === 0 ? COMPLETE_MERGE_TICKS : PARTIAL_MERGE_TICKS;
    if (++merge.quietTicks < patience) return;
    this.#merge = undefined;

    const newMembers = this.#members();
    if (!newMembers.some(({ id }) => merge.returned.has(id))) return;
    const ours = newMembers.filter((m) => !merge.returned.has(m.id) && merge.before.some((old) => sameBoot(old, m)));
    const theirs = newMembers.filter((member) => !ours.includes(member));
    const mergedViews = [ours, theirs].sort((a, b) => bySeniority(a[0]!, b[0]!));
    this.merged.emit({ oldMembers: ours, newMembers, mergedViews });
  }

  #returned({ id }: MemberInfo): void {
    this.#merge ??= { before: this.#announced, returned: new Set(), quietTicks: 0 };
    this.#merge.returned.add(id);
    this.#merge.quietTicks = 0;
  }

  #settle(round: number): void {
    const { view } = this.#membership;
    this.#settling = true;
    this.#schedule(SETTLE_MS, () => {
      this.#settling = false;
      if (this.#membership.view !== view && round < MAX_SETTLE_ROUNDS) this.#settle(round + 1);
      else this.#announce();
    });
  }

  #announce(): void {
    const [oldMembers, newMembers] = [this.#announced, this.#members()];
    if (oldMembers.length === newMembers.length && oldMembers.every((old, i) => sameBoot(old, newMembers[i]!))) return;
    this.#announced = newMembers;
    this.viewChanged.emit({ oldMembers, newMembers });
  }

  #members(): MemberInfo[] {
    return this.#membership.view.map(({ id }) => this.#membership.rumorOf(id)!.member);
  }
}
