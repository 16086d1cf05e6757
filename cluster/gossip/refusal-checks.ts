import type { MemberId, MemberInfo, Peer } from '../member.ts';
import type { Dissemination } from './dissemination.ts';
import type { Membership } from './membership.ts';
import type { Schedule } from './tick.ts';

/** Several short waits instead of one long one: a stall of our own uses up only one of them. */
const PINGS = 3;
const PING_GAP_MS = 90;

interface Check {
  readonly target: MemberInfo;
  readonly witness: 'us' | 'another';
}

/**
 * The short road to a verdict. A host that refuses a member's port has almost surely lost the process, so a few
 * unanswered pings settle it. Each member pings for itself, so a witness with a broken link misleads nobody.
 */
export class RefusalChecks {
  readonly #membership: Membership;
  readonly #dissemination: Dissemination;
  readonly #schedule: Schedule;
  readonly #checks = new Map<MemberId, Check>();

  constructor(membership: Membership, dissemination: Dissemination, schedule: Schedule) {
    this.#membership = membership;
    this.#dissemination = dissemination;
    this.#schedule = schedule;
  }

  begin(peer: Peer, witness: Check['witness']): void {
    const target = this.#membership.livePeer(peer)?.member;
    if (target === undefined || this.#checks.get(peer.id)?.target.boot === peer.boot) return;
    const check = { target, witness };
    this.#checks.set(peer.id, check);
    this.#step(check, 0);
  }

  acked(peer: Peer): void {
    if (this.#checks.get(peer.id)?.target.boot === peer.boot) this.#checks.delete(peer.id);
  }

  #step(check: Check, unanswered: number): void {
    const { target, witness } = check;
    if (this.#checks.get(target.id) !== check) return;
    if (unanswered === PINGS) {
      this.#checks.delete(target.id);
      this.#membership.declareDead(target);
      return;
    }
    this.#dissemination.send(target, { kind: 'ping' });
    if (unanswered > 0 && witness === 'us') {
      for (const { member } of this.#membership.livePeers()) {
        if (member.id !== target.id) this.#dissemination.send(member, { kind: 'refused', target });
      }
    }
    this.#schedule(PING_GAP_MS, () => this.#step(check, unanswered + 1));
  }
}
