import type { MemberInfo, Peer } from '../member.ts';
import type { Dissemination } from './dissemination.ts';
import type { Membership } from './membership.ts';
import { sameBoot } from './rumor.ts';
import { type Schedule, TICK_MS } from './tick.ts';

/** Early enough for the nack to reach the asker before its next tick. */
const NACK_AFTER_MS = TICK_MS / 2;
/** An ack that comes after the nack is still worth passing on. */
const KEEP_AFTER_NACK_MS = 2 * TICK_MS;
const MAX_REQUESTS = 256;

/** The helper's half of an indirect probe: pings a member for another that cannot reach it. */
export class Relay {
  readonly #membership: Membership;
  readonly #dissemination: Dissemination;
  readonly #schedule: Schedule;
  readonly #requests = new Set<{ readonly asker: MemberInfo; readonly target: Peer }>();

  constructor(membership: Membership, dissemination: Dissemination, schedule: Schedule) {
    this.#membership = membership;
    this.#dissemination = dissemination;
    this.#schedule = schedule;
  }

  requested(asker: MemberInfo, target: Peer): void {
    const known = this.#membership.livePeer(target);
    if (known === undefined || this.#requests.size >= MAX_REQUESTS) {
      this.#dissemination.send(asker, { kind: 'nack', target });
      return;
    }
    const request = { asker, target };
    this.#requests.add(request);
    this.#dissemination.send(known.member, { kind: 'ping' });
    this.#schedule(NACK_AFTER_MS, () => {
      if (!this.#requests.has(request)) return;
      this.#dissemination.send(asker, { kind: 'nack', target });
      this.#schedule(KEEP_AFTER_NACK_MS, () => this.#requests.delete(request));
    });
  }

  acked(target: Peer): void {
    for (const request of this.#requests) {
      if (!sameBoot(request.target, target)) continue;
      this.#requests.delete(request);
      this.#dissemination.send(request.asker, { kind: 'relayedAck', target });
    }
  }
}
