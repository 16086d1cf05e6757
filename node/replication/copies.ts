import assert from 'node:assert/strict';
import type { Peer } from '../../cluster/member.ts';
import { type CacheRecord, type Epoch, isOwner, type Ownership } from '../../cluster/topology/topology.ts';
import { isPerMember } from '../../proto/cache-settings.ts';
import type { Timer } from '../../proto/clock.ts';
import { Signal } from '../../proto/signal.ts';
import type { CacheEntries } from '../storage/cache-entries.ts';
import { SegmentEntries } from '../storage/segment-entries.ts';
import { Backup } from './backup.ts';
import { Primary, type PrimaryHost } from './primary.ts';
import { Replica } from './replica.ts';

/** How long a successor waits for the last writes of a primary that is up. */
const HAND_OVER_MS = 3000;

export type Role = Primary | Backup;

/** This node's copies of one cache's segments, and its role for each. */
export class Copies {
  record: CacheRecord;
  readonly cache: CacheEntries;
  /** By segment; undefined where this node has no copy. */
  readonly roles: (Role | undefined)[];
  /** The segment has another role here than before, or none. Listeners must not order writes before they return. */
  readonly roleChanged = new Signal<[segment: number, previous: Role | undefined]>();
  /** Whether no segment is about to change hands on purpose. */
  balanced = false;
  readonly #self: Peer;
  readonly #host: PrimaryHost;
  /** The ownership that each role was last brought into line with. */
  readonly #followed: (Ownership | undefined)[];
  /** The segments that this node has been given, and whose last primary it is waiting for. */
  readonly #handOvers = new Map<number, Timer>();
  /** See `#setAside`. */
  readonly #aside = new Map<number, Replica>();
  /** For a cache whose segments are all this member's own. Each boot is an epoch, so that no version comes twice. */
  readonly #alone: readonly Ownership[] | undefined;

  constructor(record: CacheRecord, self: Peer, cache: CacheEntries, host: PrimaryHost) {
    this.record = record;
    this.cache = cache;
    this.#self = self;
    this.#host = host;
    this.roles = new Array<Role | undefined>(record.definition.segments).fill(undefined);
    this.#followed = this.roles.map(() => undefined);
    const alone = { born: record.id, epoch: self.boot as number as Epoch, primary: self.id, backups: [], joiners: [] };
    this.#alone = isPerMember(record.definition) ? this.roles.map(() => alone) : undefined;
  }

  primaryOf(segment: number): Primary | undefined {
    const role = this.roles[segment];
    return role instanceof Primary ? role : undefined;
  }

  /** Takes up, changes and drops roles to match the record. States in between may have been skipped. */
  follow(record: CacheRecord, joined: boolean, membersChanged: boolean): void {
    if (record === this.record && !membersChanged) return;
    this.record = record;
    for (const [segment, ownership] of (this.#alone ?? record.segments).entries()) {
      const previous = this.roles[segment];
      if (!joined && !this.#alone) this.#setAside(segment);
      else if (membersChanged || ownership !== this.#followed[segment]) this.#assume(segment, ownership);
      if (this.roles[segment] !== previous) this.roleChanged.emit(segment, previous);
    }
    if (joined) this.#discardAside();
  }

  /** Nothing more is to be expected from the primary that this node follows for the segment. */
  relieve(segment: number): void {
    const role = this.roles[segment];
    if (!(role instanceof Backup)) return;
    role.relieved = true;
    if (!this.#handOvers.has(segment)) return;
    this.#assume(segment, this.record.segments[segment]!);
    this.roleChanged.emit(segment, role);
  }

  dropAll(): void {
    for (const [segment, previous] of this.roles.entries()) {
      this.#drop(segment);
      if (previous) this.roleChanged.emit(segment, previous);
    }
    this.#discardAside();
  }

  /** Ends every role, and returns the replicas as they stand. */
  resignAll(): Replica[] {
    return [...this.roles.flatMap((_, segment) => this.#resign(segment) ?? []), ...this.#aside.values()];
  }

  #assume(segment: number, ownership: Ownership): void {
    const role = this.roles[segment];
    if (this.#awaitsHandOver(role, ownership)) {
      if (!this.#handOvers.has(segment))
        this.#handOvers.set(
          segment,
          this.#host.clock.after(HAND_OVER_MS, () => this.relieve(segment)),
        );
      return;
    }
    this.#endHandOver(segment);
    const ticket = ownership.joiners.find(({ member }) => member === this.#self.id)?.ticket;
    if (isOwner(ownership, this.#self.id)) {
      if (role?.epoch !== ownership.epoch) this.#enterEpoch(segment, ownership);
      else if (role instanceof Primary) role.reconfigure(ownership);
    } else if (ticket === undefined) {
      this.#drop(segment);
    } else if (!(role instanceof Backup && role.ticket === ticket)) {
      this.#drop(segment);
      this.roles[segment] = new Backup(this.#emptyReplica(segment, ownership), ownership, ticket, this.#host.sender);
    }
    this.#followed[segment] = ownership;
  }

  /**
   * An async primary answers writes that are still on their way to its successor. So that one goes on following until
   * it hears from the primary in the new epoch. To the protocol, it has merely heard of its promotion late.
   */
  #awaitsHandOver(role: Role | undefined, { primary, backups }: Ownership): boolean {
    if (this.record.definition.replication !== 'async' || primary !== this.#self.id) return false;
    return role instanceof Backup && !role.relieved && backups.includes(role.primary) && this.#host.isUp(role.primary);
  }

  #endHandOver(segment: number): void {
    this.#handOvers.get(segment)?.cancel();
    this.#handOvers.delete(segment);
  }

  #enterEpoch(segment: number, ownership: Ownership): void {
    if (this.roles[segment]?.replica.born !== ownership.born) this.#drop(segment);
    const previous = this.roles[segment];
    // An owner without a replica has been one since the segment was born, and nothing can have committed without it.
    const replica = previous?.replica ?? this.#restored(segment, ownership) ?? this.#emptyReplica(segment, ownership);
    if (previous instanceof Primary) {
      previous.resign();
    } else if (previous) {
      assert(previous.following, 'a joiner is admitted only with its whole copy');
      replica.promises.set(previous.primary, this.#host.leases.promisedUntil(previous.primary));
    }

    if (ownership.primary === this.#self.id) {
      this.roles[segment] = new Primary(replica, ownership, this.#host);
    } else {
      const backup = new Backup(replica, ownership, 0, this.#host.sender);
      this.roles[segment] = backup;
      backup.follow();
    }
  }

  #resign(segment: number): Replica | undefined {
    const role = this.roles[segment];
    this.roles[segment] = this.#followed[segment] = undefined;
    this.#endHandOver(segment);
    if (role instanceof Primary) role.resign();
    else if (role) role.replica.advanced = () => {};
    return role?.replica;
  }

  #drop(segment: number): void {
    this.#resign(segment)?.discard();
  }

  /**
   * A forced recovery has overruled this boot's join. When it joins again, the cluster will count on its local store.
   * The copy may have writes of the overruled majority, so it is taken up again only where there is no other.
   */
  #setAside(segment: number): void {
    if (this.primaryOf(segment)?.replica.journal) this.#aside.set(segment, this.#resign(segment)!);
    else this.#drop(segment);
  }

  #discardAside(): void {
    for (const replica of this.#aside.values()) replica.discard();
    this.#aside.clear();
  }

  #restored(segment: number, { born, backups }: Ownership): Replica | undefined {
    const aside = backups.length === 0 ? this.#aside.get(segment) : undefined;
    if (aside) this.#aside.delete(segment);
    const replica = aside ?? this.#host.stores.takeRestored(this.cache, segment);
    if (replica?.born !== born) {
      replica?.discard();
      return undefined;
    }
    // We no longer know to whom our last boot promised a lease.
    if (!this.#alone) replica.promises.set(this.#self.id, this.#host.leases.inheritedPromise);
    return replica;
  }

  #emptyReplica(segment: number, { born }: Ownership): Replica {
    const replica = new Replica(born, new SegmentEntries(this.cache, segment));
    this.#host.stores.attach(replica);
    return replica;
  }
}
