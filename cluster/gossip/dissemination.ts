import type { Address } from '../../proto/address.ts';
import type { Monotonic } from '../../proto/clock.ts';
import type { MemberInfo } from '../member.ts';
import { shuffled } from '../runtime/random.ts';
import type { Runtime } from '../runtime/runtime.ts';
import { Broadcasts } from './broadcasts.ts';
import type { Codec, Message } from './codec.ts';
import type { Gate } from './gate.ts';
import type { Membership } from './membership.ts';
import { isLive, type Rumor } from './rumor.ts';
import type { Schedule } from './tick.ts';

/** In a cluster of up to seven, one round tells everyone. */
const FANOUT = 6;
/** News goes out at once, but a burst of it shares packets. */
const ROUND_GAP_MS = 20;
/** The time between full exchanges grows with their size, so that their cost a second does not. */
const EXCHANGE_TICKS = 10;
const RUMORS_PER_EXCHANGE_PERIOD = 32;
/** When many start together, a few exchanges teach as much as one with each. */
const INTRODUCTIONS_PER_TICK = 3;

/** Sends every packet, and spreads what we believe: on the back of other messages, in rounds, and in full exchanges. */
export class Dissemination {
  readonly #membership: Membership;
  readonly #codec: Codec;
  readonly #gate: Gate;
  readonly #runtime: Runtime;
  readonly #schedule: Schedule;
  readonly #broadcasts = new Broadcasts();
  #roundScheduled = false;
  #lastRound: Monotonic = -Infinity;
  #ticksToExchange = EXCHANGE_TICKS;
  #introductions = 0;

  constructor(membership: Membership, codec: Codec, gate: Gate, runtime: Runtime, schedule: Schedule) {
    this.#membership = membership;
    this.#codec = codec;
    this.#gate = gate;
    this.#runtime = runtime;
    this.#schedule = schedule;
    membership.updated.on((now, before) => {
      if (now === membership.own && now.formed !== before?.formed) this.#broadcasts.clear();
      const isOldLoss = before === undefined && !isLive(now);
      if (!isOldLoss && this.#mayTell(now)) this.#broadcast(now);
    });
  }

  tick(): void {
    this.#introductions = 0;
    this.#round();
    if (--this.#ticksToExchange > 0) return;
    const membership = this.#membership;
    this.#ticksToExchange = EXCHANGE_TICKS * Math.ceil((membership.allPeers().length + 1) / RUMORS_PER_EXCHANGE_PERIOD);
    const [partner] = shuffled(this.#runtime.random, membership.livePeers());
    if (partner) this.#sendAll(partner.member.clusterAddress, 'exchange');
  }

  /** Sends a message with as much news as fits. */
  send(to: MemberInfo, message: Message, address: Address = to.clusterAddress): void {
    const membership = this.#membership;
    const recipient = membership.rumorOf(to.id);
    // Lifeguard's buddy system: a member that we doubt hears so first of all, so that it can refute it.
    const doubt = recipient && recipient.status !== 'alive' ? [recipient] : [];
    // News sent to the dead would most likely be wasted.
    const news = recipient && isLive(recipient) ? this.#broadcasts.pending() : [];
    const packed = this.#transmit(address, message, [...doubt, ...news]);
    this.#broadcasts.transmitted(news.slice(0, Math.max(0, packed - doubt.length)), membership.size);
  }

  /** Sends a message that speaks of nobody but us, to an address where anybody may be. */
  sendBare(to: Address, message: Message): void {
    this.#transmit(to, message, []);
  }

  /** Starts a full exchange with a member that has just come into view. */
  introduce(to: Address): void {
    if (this.#introductions++ < INTRODUCTIONS_PER_TICK) this.#sendAll(to, 'exchange');
  }

  answerExchange(to: Address): void {
    this.#sendAll(to, 'news');
  }

  /** Each datagram stands alone, so the loss of one costs only the rumors in it. */
  #sendAll(to: Address, firstKind: 'exchange' | 'news'): void {
    const rumors = this.#membership.allPeers().filter((rumor) => this.#mayTell(rumor));
    let sent = this.#transmit(to, { kind: firstKind }, rumors);
    while (sent < rumors.length) sent += this.#transmit(to, { kind: 'news' }, rumors.slice(sent));
  }

  /**
   * A member that we met before either of us had a cluster may since have joined another. We keep it to ourselves
   * until it shows our cluster id, so that we never bridge two views.
   */
  #mayTell(rumor: Rumor): boolean {
    return rumor.formed || !this.#membership.own.formed;
  }

  #broadcast(rumor: Rumor): void {
    this.#broadcasts.add(rumor);
    if (this.#roundScheduled || !this.#gate.isOpen) return;
    this.#roundScheduled = true;
    this.#schedule(Math.max(0, this.#lastRound + ROUND_GAP_MS - this.#runtime.clock.now()), () => {
      this.#roundScheduled = false;
      this.#round();
    });
  }

  #round(): void {
    if (this.#broadcasts.isEmpty) return;
    this.#lastRound = this.#runtime.clock.now();
    for (const { member } of shuffled(this.#runtime.random, this.#membership.livePeers()).slice(0, FANOUT)) {
      if (!this.#broadcasts.isEmpty) this.send(member, { kind: 'news' });
    }
  }

  #transmit(to: Address, message: Message, rumors: readonly Rumor[]): number {
    const { body, packed } = this.#codec.encode({ message, sender: this.#membership.own, rumors });
    this.#gate.send(to, body);
    return packed;
  }
}
