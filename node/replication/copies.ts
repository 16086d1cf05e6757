import assert from 'node:assert/strict';
import type { MemberId } from '../../cluster/member.ts';
import { type CacheRecord, type Epoch, isOwner, type Ownership } from '../../cluster/topology/topology.ts';
import { isPerMember } from '../../proto/cache-settings.ts';
import { SegmentStore } from '../storage/segment-store.ts';
import type { Store } from '../storage/store.ts';
import { Backup } from './backup.ts';
import { Primary, type PrimaryHost } from './primary.ts';
import { Replica } from './replica.ts';

export type Role = Primary | Backup;

/** This node's copies of one cache's segments, and its role for each. */
export class Copies {
  record: CacheRecord;
  /** By segment; undefined where this node has no copy. */
  readonly roles: (Role | undefined)[];
  readonly #self: MemberId;
  readonly #store: Store;
  readonly #host: PrimaryHost;
  /** The ownership that each role was last brought into line with. */
  readonly #followed: (Ownership | undefined)[];

  constructor(record: CacheRecord, self: MemberId, store: Store, host: PrimaryHost) {
    this.record = record;
    this.#self = self;
    this.#store = store;
    this.#host = host;
    this.roles = new Array<Role | undefined>(record.definition.segments).fill(undefined);
    this.#followed = this.roles.map(() => undefined);
    if (isPerMember(record.definition)) {
      const alone = { born: record.id, epoch: 1 as Epoch, primary: self, backups: [], joiners: [] };
      for (const segment of this.roles.keys()) this.#assume(segment, alone);
    }
  }

  primaryOf(segment: number): Primary | undefined {
    const role = this.roles[segment];
    return role instanceof Primary ? role : undefined;
  }

  /** Takes up, changes and drops roles to match the record. States in between may have been skipped. */
  follow(record: CacheRecord, joined: boolean, membersChanged: boolean): void {
    if (record === this.record && !membersChanged) return;
    this.record = record;
    for (const [segment, ownership] of record.segments.entries()) {
      if (!joined) this.#drop(segment);
      else if (membersChanged || ownership !== this.#followed[segment]) this.#assume(segment, ownership);
    }
  }

  dropAll(): void {
    for (const segment of this.roles.keys()) this.#drop(segment);
  }

  #assume(segment: number, ownership: Ownership): void {
    const role = this.roles[segment];
    const ticket = ownership.joiners.find(({ member }) => member === this.#self)?.ticket;
    if (isOwner(ownership, this.#self)) {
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

  #enterEpoch(segment: number, ownership: Ownership): void {
    if (this.roles[segment]?.replica.born !== ownership.born) this.#drop(segment);
    const previous = this.roles[segment];
    // An owner without a replica has been one since the segment was born, and nothing can have committed without it.
    const replica = previous?.replica ?? this.#emptyReplica(segment, ownership);
    if (previous instanceof Primary) {
      previous.resign();
    } else if (previous) {
      assert(previous.following, 'a joiner is admitted only with its whole copy');
      replica.promises.set(previous.primary, this.#host.leases.promisedUntil(previous.primary));
    }

    if (ownership.primary === this.#self) {
      this.roles[segment] = new Primary(replica, ownership, this.#host);
    } else {
      const backup = new Backup(replica, ownership, 0, this.#host.sender);
      this.roles[segment] = backup;
      backup.follow();
    }
  }

  #drop(segment: number): void {
    const role = this.roles[segment];
    this.roles[segment] = this.#followed[segment] = undefined;
    if (role instanceof Primary) role.resign();
    role?.replica.discard();
  }

  #emptyReplica(segment: number, { born }: Ownership): Replica {
    const { id, definition, hashSeed } = this.record;
    return new Replica(id, born, new SegmentStore(this.#store, definition.name, segment, hashSeed));
  }
}
