import { createHmac } from 'node:crypto';
import { type Address, formatAddress } from '../../proto/address.ts';
import type { Monotonic } from '../../proto/clock.ts';
import { limits } from '../../proto/limits.ts';
import type { Keyring } from '../keyring.ts';
import { ReplayWindow } from '../runtime/replay-window.ts';
import type { Runtime } from '../runtime/runtime.ts';
import { contactCache } from './contact-cache.ts';
import {
  type Challenge,
  type Delivery,
  decodeLetter,
  type Envelope,
  encodeLetter,
  FIELD_BYTES,
  type Letter,
} from './letter.ts';
import { type Opened, Seal, UNREADABLE_NOTICE } from './seal.ts';

/** Far longer than any round trip over which gossip works. */
export const FRESH_MS = 3000;
/** The deliveries that can still be repeated: room for one to every member at once. */
const KEPT_DELIVERIES = 1024;
const TICKET_KEY_BYTES = 16;

/** How to write to an address. */
interface Contact {
  readonly session: string;
  readonly ticket: number;
  /** Its clock less ours. */
  readonly clockOffset: number;
}

/** A session that we have accepted deliveries from. */
interface Sender {
  readonly seen: ReplayWindow;
  latestSentAt: Monotonic;
  clockOffset: number;
}

interface Sent {
  readonly serial: number;
  readonly to: Address;
  readonly at: Monotonic;
  /** Absent from a repetition, which is not repeated in its turn. */
  readonly envelope: Envelope | undefined;
}

/**
 * Carries envelopes under seal, and lets each in at most once, at the node it was meant for, while it is fresh.
 *
 * - A delivery shows a ticket, which the receiver made for the sender's address with a key that dies with its process.
 *   So it is worthless at another member, from another address and after a restart.
 * - It says when it was sent by the receiver's monotonic clock, which the sender reckons from the last reading it got.
 *   So one that was held back goes stale, and no two clocks need agree.
 * - Its serial must be new.
 *
 * A delivery with a wrong ticket or time costs us no state, and gets only a challenge, which is shorter. The true
 * sender then repeats it. That is one more round trip when two nodes first meet, and none afterwards.
 */
export class Courier {
  readonly #runtime: Runtime;
  readonly #seal: Seal;
  readonly #ticketKey: Uint8Array;
  readonly #tickets = contactCache<number>();
  readonly #contacts = contactCache<Contact>();
  readonly #senders = new Map<string, Sender>();
  readonly #sent: (Sent | undefined)[] = [];

  constructor(runtime: Runtime, keyring: Keyring) {
    this.#runtime = runtime;
    this.#seal = new Seal(keyring, runtime.random);
    this.#ticketKey = runtime.random.bytes(TICKET_KEY_BYTES);
  }

  send(to: Address, envelope: Envelope): void {
    this.#deliver(to, envelope, envelope);
  }

  /** Returns the envelope if it is to be believed, and `unreadable` if one side cannot open the other's datagrams. */
  receive(from: Address, datagram: Uint8Array): Envelope | 'unreadable' | 'malformed' | undefined {
    const opened = this.#seal.open(datagram);
    if (opened === undefined) return undefined;
    // This makes a misconfigured node log the same warning as we do.
    if (opened === 'unreadable') this.#runtime.network.sendDatagram(from, UNREADABLE_NOTICE);
    if (typeof opened === 'string') return 'unreadable';
    const letter = decodeLetter(opened.content);
    if (letter === undefined) return 'malformed';
    if (letter.kind === 'delivery') return this.#admits(from, opened, letter) ? letter.envelope : undefined;
    this.#challenged(opened, letter);
    return undefined;
  }

  #deliver(to: Address, envelope: Envelope, kept: Envelope | undefined): void {
    const address = formatAddress(to);
    const clock = this.#runtime.clock.now();
    const contact = this.#contacts.get(address);
    // What we send to a host name is answered from an IP address, so the later readings are found by session.
    const sentAt = contact ? clock + (this.#senders.get(contact.session) ?? contact).clockOffset : 0;
    const ticket = contact?.ticket ?? 0;
    this.#post(to, { kind: 'delivery', offer: this.#ticketFor(address), clock, ticket, sentAt, envelope });
    const { serial } = this.#seal;
    this.#sent[serial % KEPT_DELIVERIES] = { serial, to, at: clock, envelope: kept };
  }

  #admits(from: Address, { session, serial }: Opened, delivery: Delivery): boolean {
    if (this.#senders.get(session)?.seen.has(serial)) return false;
    const address = formatAddress(from);
    const now = this.#runtime.clock.now();
    const ticket = this.#ticketFor(address);
    if (delivery.ticket !== ticket || isStale(delivery.sentAt, now)) {
      const challenge = { offer: ticket, clock: now, refusedSerial: serial, refusedOffer: delivery.offer };
      this.#post(from, { kind: 'challenge', ...challenge });
      return false;
    }
    const sender = this.#senders.get(session) ?? this.#enrol(session, now);
    if (sender === undefined) return false;
    sender.seen.add(serial);
    sender.latestSentAt = Math.max(sender.latestSentAt, delivery.sentAt);
    sender.clockOffset = delivery.clock - now;
    // An offer is right only if the sender wrote to the address that it will see, so it replaces no ticket that works.
    if (this.#contacts.get(address)?.session !== session) {
      this.#contacts.set(address, { session, ticket: delivery.offer, clockOffset: sender.clockOffset });
    }
    return true;
  }

  /** A session may be forgotten only when all that it has sent is stale. Until then a new one has to wait. */
  #enrol(session: string, now: Monotonic): Sender | undefined {
    const senders = this.#senders;
    if (senders.size >= limits.gossipContacts) {
      for (const [old, { latestSentAt }] of senders) if (isStale(latestSentAt, now)) senders.delete(old);
      if (senders.size >= limits.gossipContacts) return undefined;
    }
    const sender = { seen: new ReplayWindow(), latestSentAt: 0, clockOffset: 0 };
    senders.set(session, sender);
    return sender;
  }

  /** A challenge counts once, and only against a recent delivery of this very run, which the offer identifies. */
  #challenged({ session }: Opened, { offer, clock, refusedSerial, refusedOffer }: Challenge): void {
    const now = this.#runtime.clock.now();
    const sent = this.#sent[refusedSerial % KEPT_DELIVERIES];
    if (sent?.serial !== refusedSerial || isStale(sent.at, now)) return;
    const address = formatAddress(sent.to);
    if (refusedOffer !== this.#ticketFor(address)) return;
    this.#sent[refusedSerial % KEPT_DELIVERIES] = undefined;
    const clockOffset = clock - now;
    this.#contacts.set(address, { session, ticket: offer, clockOffset });
    const sender = this.#senders.get(session);
    if (sender) sender.clockOffset = clockOffset;
    if (sent.envelope) this.#deliver(sent.to, sent.envelope, undefined);
  }

  #ticketFor(address: string): number {
    let ticket = this.#tickets.get(address);
    if (ticket === undefined) {
      ticket = createHmac('sha256', this.#ticketKey).update(address).digest().readUIntBE(0, FIELD_BYTES);
      this.#tickets.set(address, ticket);
    }
    return ticket;
  }

  #post(to: Address, letter: Letter): void {
    this.#runtime.network.sendDatagram(to, this.#seal.close(encodeLetter(letter)));
  }
}

function isStale(sentAt: Monotonic, now: Monotonic): boolean {
  return now - sentAt > FRESH_MS;
}
