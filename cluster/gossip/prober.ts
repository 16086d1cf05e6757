import type { MemberId, MemberInfo, Peer } from '../member.ts';
import { shuffled } from '../runtime/random.ts';
import type { Random } from '../runtime/runtime.ts';
import type { Awareness } from './awareness.ts';
import type { Dissemination } from './dissemination.ts';
import type { Membership } from './membership.ts';
import { isLive, sameBoot } from './rumor.ts';

const HELPERS = 3;

interface Probe {
  readonly target: MemberInfo;
  phase: 'direct' | 'indirect';
  ticksLeft: number;
  /** We asked others for help, and none of them has answered. */
  unheard: boolean;
}

/** SWIM's failure detector: pings one member a tick, then asks others to try, then accuses it. */
export class Prober {
  readonly #membership: Membership;
  readonly #dissemination: Dissemination;
  readonly #awareness: Awareness;
  readonly #random: Random;
  readonly #probes = new Map<MemberId, Probe>();
  /** A random order that is kept from lap to lap, so that no member goes unprobed for longer than one lap. */
  readonly #rotation: MemberId[] = [];
  #idleTicks = 0;

  constructor(membership: Membership, dissemination: Dissemination, awareness: Awareness, random: Random) {
    this.#membership = membership;
    this.#dissemination = dissemination;
    this.#awareness = awareness;
    this.#random = random;
    membership.updated.on((now, before) => {
      if (now === membership.own || isLive(now) === (before !== undefined && isLive(before))) return;
      const rotation = this.#rotation;
      if (isLive(now)) rotation.splice(Math.floor(random.next() * (rotation.length + 1)), 0, now.member.id);
      else rotation.splice(rotation.indexOf(now.member.id), 1);
    });
  }

  tick(): void {
    for (const probe of this.#probes.values()) {
      if (!this.#membership.livePeer(probe.target)) this.#probes.delete(probe.target.id);
      else if (--probe.ticksLeft > 0) continue;
      else if (probe.phase === 'direct') this.#askForHelp(probe);
      else this.#fail(probe);
    }
    if (++this.#idleTicks >= this.#awareness.slowdown) this.#probeNext();
  }

  acked(target: Peer): void {
    if (!this.#probeOf(target)) return;
    this.#probes.delete(target.id);
    this.#awareness.improve();
  }

  /** A helper cannot reach the target either, but we can reach the helper: the fault is not ours. */
  nacked(target: Peer): void {
    const probe = this.#probeOf(target);
    if (probe) probe.unheard = false;
  }

  #probeOf(target: Peer): Probe | undefined {
    const probe = this.#probes.get(target.id);
    return probe && sameBoot(probe.target, target) ? probe : undefined;
  }

  #probeNext(): void {
    this.#idleTicks = 0;
    const id = this.#rotation.shift();
    if (id === undefined) return;
    this.#rotation.push(id);
    const target = this.#membership.rumorOf(id)!.member;
    this.#dissemination.send(target, { kind: 'ping' });
    if (this.#probes.has(id)) return;
    this.#probes.set(id, { target, phase: 'direct', ticksLeft: this.#awareness.slowdown, unheard: false });
  }

  #askForHelp(probe: Probe): void {
    const { target } = probe;
    const able = this.#membership.livePeers().filter((peer) => peer.status === 'alive' && peer.member.id !== target.id);
    const helpers = shuffled(this.#random, able).slice(0, HELPERS);
    probe.phase = 'indirect';
    probe.ticksLeft = this.#awareness.slowdown;
    probe.unheard = helpers.length > 0;
    this.#dissemination.send(target, { kind: 'ping' });
    for (const { member } of helpers) this.#dissemination.send(member, { kind: 'pingRequest', target });
  }

  #fail({ target, unheard }: Probe): void {
    this.#probes.delete(target.id);
    if (unheard) this.#awareness.worsen();
    this.#membership.accuse(target);
    // This ping carries the accusation, and its ack would carry the refutation.
    this.#dissemination.send(target, { kind: 'ping' });
  }
}
