import type { BootId, MemberId, Peer } from '../../cluster/member.ts';
import type { Agreement } from '../../cluster/topology/agreement.ts';
import { hasJoined } from '../../cluster/topology/topology.ts';
import { decodeJson, encodeJson } from '../../cluster/transport/json.ts';
import type { Messenger } from '../../cluster/transport/messenger.ts';
import type { Clock, Monotonic } from '../../proto/clock.ts';
import { Signal } from '../../proto/signal.ts';

/** Short enough to have run out by the time a dead primary is noticed, and long enough to be renewed under load. */
const LEASE_MS = 600;
/** A promise lasts longer than the lease it backs, so two monotonic clocks may differ in rate by 10%. */
const PROMISE_MS = LEASE_MS * 1.1;
const ASK_AGAIN_MS = 50;

type Ask = { readonly type: 'ask'; readonly boot: BootId; readonly askedAt: Monotonic };
type Grant = Omit<Ask, 'type'> & { readonly type: 'grant'; readonly version: number };

interface Lease {
  expiry: Monotonic;
  askedAt: Monotonic;
  /** A grant from a member that knows a newer topology than we do. */
  deferred: Grant | undefined;
}

/**
 * Read leases between this node and the others. One lease covers every segment that the two share.
 *
 * A grant says: "in my topology version, whichever segments you lead, I will not lead for a while". It counts only
 * once we know that version, and so know of every segment that the granter has seen taken from us.
 *
 * Leases are renewed by the reads that use them, so an idle cluster exchanges none.
 */
export class Leases {
  /** A member has answered. */
  readonly granted = new Signal<[by: MemberId]>();
  readonly #self: Peer;
  readonly #agreement: Agreement;
  readonly #messenger: Messenger;
  readonly #clock: Clock;
  readonly #held = new Map<MemberId, Lease>();
  readonly #promised = new Map<MemberId, Monotonic>();
  /** An earlier boot of this member may have made promises, and they are still ours to keep. */
  readonly inheritedPromise: Monotonic;

  constructor(self: Peer, agreement: Agreement, messenger: Messenger, clock: Clock) {
    this.#self = self;
    this.#agreement = agreement;
    this.#messenger = messenger;
    this.#clock = clock;
    this.inheritedPromise = clock.now() + PROMISE_MS;
    messenger.receive('lease', (from, payload) => {
      const message = decodeJson<Ask | Grant>(payload);
      if (message.type === 'ask') this.#grant(from.id, message);
      else if (message.boot === self.boot) this.#accept(from.id, message);
    });
  }

  /** Whether we hold a lease from the backup. Asks for a new one if it is missing or half spent. */
  holds(backup: MemberId, now: Monotonic): boolean {
    const lease = this.#leaseFrom(backup);
    if (lease.expiry - now < LEASE_MS / 2 && now - lease.askedAt >= ASK_AGAIN_MS) {
      lease.askedAt = now;
      this.#send(backup, { type: 'ask', boot: this.#self.boot, askedAt: now });
    }
    return now < lease.expiry;
  }

  /** When our last promise to that member runs out. */
  promisedUntil(primary: MemberId): Monotonic {
    return this.#promised.get(primary) ?? this.inheritedPromise;
  }

  /** To be called once the roles match the new topology. */
  topologyChanged(): void {
    for (const [member, { deferred }] of this.#held) if (deferred) this.#accept(member, deferred);
  }

  #grant(to: MemberId, ask: Ask): void {
    const { topology } = this.#agreement;
    if (!hasJoined(topology, this.#self)) return;
    this.#promised.set(to, this.#clock.now() + PROMISE_MS);
    this.#send(to, { ...ask, type: 'grant', version: topology.version });
  }

  #accept(from: MemberId, grant: Grant): void {
    const lease = this.#leaseFrom(from);
    lease.deferred = grant.version > this.#agreement.topology.version ? grant : undefined;
    // Counts from when we asked, not when the grant came, so our lease ends before the backup's promise does.
    if (!lease.deferred) lease.expiry = Math.max(lease.expiry, grant.askedAt + LEASE_MS);
    this.granted.emit(from);
  }

  #leaseFrom(member: MemberId): Lease {
    let lease = this.#held.get(member);
    if (lease === undefined) {
      lease = { expiry: -Infinity, askedAt: -Infinity, deferred: undefined };
      this.#held.set(member, lease);
    }
    return lease;
  }

  #send(to: MemberId, message: Ask | Grant): void {
    this.#messenger.send(to, 'lease', encodeJson(message));
  }
}
