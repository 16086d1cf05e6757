import type { Cluster } from '../../cluster/cluster.ts';
import type { MemberId } from '../../cluster/member.ts';
import type { Runtime } from '../../cluster/runtime/runtime.ts';
import { type CacheId, memberOf, type Ownership } from '../../cluster/topology/topology.ts';
import { hasLocalStore } from '../../proto/cache-settings.ts';
import type { Timer } from '../../proto/clock.ts';
import type { TesseraError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import type { Room } from '../cache/room.ts';
import type { Primary } from '../replication/primary.ts';
import type { Replica } from '../replication/replica.ts';
import type { Replicator } from '../replication/replicator.ts';
import type { Slicer } from '../slicer.ts';
import type { CacheEntries } from '../storage/cache-entries.ts';
import type { Memory } from '../storage/memory.ts';
import type { SegmentEntries } from '../storage/segment-entries.ts';
import { BoundedCache } from './bounded-cache.ts';
import { Commons } from './commons.ts';
import { type Growth, growthOf } from './growth.ts';
import { MemoryLimit } from './memory-limit.ts';
import { Pressure } from './pressure.ts';
import { entryTooLarge, memoryFull, regionFull } from './refusals.ts';
import { SLACK, type Verdict } from './region.ts';

const TICK_MS = 100;
const MAKING_ROOM = 'The node is making room for the entry.';

const isGranted = (verdict: Verdict): boolean => verdict === 'room' || verdict === 'credit';

/**
 * Keeps each cache within its bounds, and the node within its limit. A put is admitted only if room can be made for it.
 * Whatever gets in otherwise, as a backup's copy does, is made up for at the end of the turn.
 */
export class Evictor implements Room {
  readonly #cluster: Cluster;
  readonly #memory: Memory;
  readonly #slicer: Slicer;
  readonly #commons: Commons;
  readonly #limit: MemoryLimit;
  readonly #pressure: Pressure;
  readonly #caches = new Map<CacheId, BoundedCache>();
  /** Up to here the node's limit is far off, even with all that a client can have in flight. */
  readonly #ample: number;
  /** Up to here a cache without `eviction` needs no attention. */
  #carefree: number;
  #replicator: Replicator | undefined;
  #timer: Timer | undefined;
  #putsWait = false;
  #stopped = false;

  constructor(cluster: Cluster, memory: Memory, maxMemory: number, slicer: Slicer, { clock }: Runtime) {
    this.#cluster = cluster;
    this.#memory = memory;
    this.#slicer = slicer;
    this.#commons = new Commons(memory.slabs, clock, () => this.#enforce());
    this.#limit = new MemoryLimit(maxMemory, memory, this.#commons.ledger);
    this.#pressure = new Pressure(cluster, this.#caches, this.#limit, this.#commons);
    this.#ample = this.#carefree = maxMemory - limits.streamBytes;
    if (maxMemory !== Infinity) this.#startTicking();

    memory.opened.on((cache) => {
      // What is preloaded before there are any roles could not be found later.
      const { definition } = cache;
      if (definition.eviction || (hasLocalStore(definition) && definition.store?.preload)) this.#bounded(cache);
    });
    memory.closed.on(({ id }) => {
      if (this.#caches.delete(id)) this.#cachesChanged();
    });
  }

  follow(replicator: Replicator): void {
    this.#replicator = replicator;
    replicator.opened.on((copies) => this.#caches.get(copies.cache.id)?.follow(copies));
    replicator.refusal = () => this.#refusalOfCopies();
  }

  admit(primary: Primary, key: Uint8Array, bytes: number): string | TesseraError | undefined {
    const { replica } = primary;
    const { cache } = replica.entries;
    if (this.#isCarefree(cache, bytes)) return undefined;
    const growth = this.#growthOf(replica.entries, replica, key, bytes);
    if (growth === undefined) return undefined;
    const { region } = growth;
    if (bytes > region.maxBytes) return entryTooLarge(cache.definition, region, bytes);
    if (bytes > this.#limit.maxBytes) return memoryFull(cache.definition, this.#cluster.self.name);
    const objection = this.#objectionOfOwners(replica.entries, growth);
    if (objection !== undefined) return objection;

    const inRegion = region.makeRoom(growth.count, growth.bytes, growth.slot);
    if (inRegion === 'none') return regionFull(cache.definition, region, this.#cluster.self.name);
    const { usage, maxBytes } = region;
    if (!isGranted(inRegion) || this.#outruns(usage.leavingBytes, maxBytes - usage.bytes - growth.bytes, maxBytes)) {
      region.await(inRegion === 'owed' ? growth.count : 0, growth.bytes);
      return this.#wait();
    }
    const inMemory = this.#limit.makeRoom(growth.memory, growth.slot);
    if (inMemory === 'none') return memoryFull(cache.definition, this.#cluster.self.name);
    const { leavingBytes } = this.#limit;
    if (!isGranted(inMemory) || this.#outruns(leavingBytes, this.#limit.free - growth.memory, this.#limit.maxBytes)) {
      this.#limit.await(growth.memory);
      return this.#wait();
    }
    if (!primary.commitsAtOnce) this.#claim(replica, growth);
    return undefined;
  }

  admitsRead(entries: SegmentEntries, key: Uint8Array, bytes: number): boolean {
    // A read cannot wait for other primaries to make room, so it takes that on trust.
    const suffices = (verdict: Verdict): boolean => isGranted(verdict) || verdict === 'owed';
    return this.#admitsLoad(
      entries,
      key,
      bytes,
      ({ region, count, bytes: more, memory, slot }) =>
        suffices(region.makeRoom(count, more, slot)) && suffices(this.#limit.makeRoom(memory, slot)),
    );
  }

  hasSpare(entries: SegmentEntries, key: Uint8Array, bytes: number): boolean {
    return this.#admitsLoad(
      entries,
      key,
      bytes,
      ({ region, count, bytes: more, memory }) => region.fits(count, more) && memory <= this.#limit.free,
    );
  }

  stop(): void {
    this.#stopped = true;
    this.#timer?.cancel();
  }

  #isCarefree({ definition }: CacheEntries, bytes: number): boolean {
    return this.#memory.bytes + bytes <= this.#carefree && definition.eviction === undefined;
  }

  #growthOf(entries: SegmentEntries, log: Replica | undefined, key: Uint8Array, bytes: number): Growth | undefined {
    const growth = growthOf(this.#bounded(entries.cache), entries, log, key, bytes);
    if (growth === undefined) return undefined;
    if (growth.memory > this.#limit.free) this.#boundAll();
    this.#commons.ledger.confirm();
    this.#commons.enforceSoon();
    return growth;
  }

  /** A value from a local store comes back at once, and here alone. One from a shared store goes through the log. */
  #admitsLoad(entries: SegmentEntries, key: Uint8Array, bytes: number, hasRoom: (growth: Growth) => boolean): boolean {
    if (this.#isCarefree(entries.cache, bytes)) return true;
    const log = entries.backing
      ? undefined
      : this.#replicator!.copiesById(entries.cache.id)!.roles[entries.segment]!.replica;
    const growth = this.#growthOf(entries, log, key, bytes);
    if (growth === undefined) return true;
    if (bytes > Math.min(growth.region.maxBytes, this.#limit.maxBytes)) return false;
    if ((log && this.#objectionOfOwners(entries, growth)) || !hasRoom(growth)) return false;
    if (log) this.#claim(log, growth);
    return true;
  }

  #objectionOfOwners(entries: SegmentEntries, growth: Growth): TesseraError | undefined {
    const { cache, segment } = entries;
    const { notices } = this.#pressure;
    const full = notices.fullOwner(growth.region, segment, growth.count, growth.bytes);
    if (full !== undefined) return regionFull(cache.definition, growth.region, this.#nameOf(full));
    if (!notices.anyShortOfMemory || growth.memory === 0) return undefined;
    const ownership = this.#ownershipOf(entries);
    const short = ownership && notices.shortOwner(ownership, growth.memory);
    return short === undefined ? undefined : memoryFull(cache.definition, this.#nameOf(short));
  }

  /** Undefined where each member has contents of its own. */
  #ownershipOf({ cache, segment }: SegmentEntries): Ownership | undefined {
    return this.#replicator!.copiesById(cache.id)!.record.segments[segment];
  }

  /**
   * Whether a put counts on too many evictions that may be committed after it. In a cluster, waiting for each would cost
   * a round trip, so some are taken on trust.
   */
  #outruns(leavingBytes: number, spareBytes: number, maxBytes: number): boolean {
    if (leavingBytes === 0 || leavingBytes <= spareBytes) return false;
    return this.#cluster.agreement.topology.members.length === 1 || leavingBytes > SLACK * maxBytes;
  }

  #claim(replica: Replica, { region, count, bytes, memory }: Growth): void {
    this.#commons.ledger.claim(replica, region.usage, count, bytes, memory);
    const { notices } = this.#pressure;
    const ownership = notices.anyShortOfMemory && this.#ownershipOf(replica.entries);
    if (ownership) notices.spendMemory(ownership, memory);
  }

  #wait(): string {
    this.#putsWait = true;
    return MAKING_ROOM;
  }

  #refusalOfCopies(): string | undefined {
    if (this.#memory.bytes <= this.#ample) return undefined;
    this.#boundAll();
    const enrolling = [...this.#caches.values()].some(({ enrolling }) => enrolling);
    if (this.#limit.attainable > 0 || enrolling) return undefined;
    return `The member '${this.#cluster.self.name}' has reached 'maxMemory', and has nothing that it may evict.`;
  }

  #enforce(): void {
    const commons = this.#commons;
    commons.events.drain();
    if (this.#stopped) return;
    if (this.#putsWait && commons.progressed) this.#retryPuts();
    commons.progressed = false;
    commons.ledger.confirm();
    for (const { regions } of this.#caches.values()) for (const region of regions) region.enforce();
    this.#limit.enforce();
    this.#pressure.exert(this.#putsWait);
    for (const cache of this.#caches.values()) cache.endTurn();
    this.#carefree = this.#pressure.notices.anyShortOfMemory ? -1 : this.#ample;
    if (this.#carefree === -1) this.#startTicking();
  }

  #retryPuts(): void {
    this.#putsWait = false;
    this.#limit.forgetWaiters();
    for (const { regions } of this.#caches.values()) for (const region of regions) region.forgetWaiters();
    this.#replicator!.unblocked.emit();
  }

  #startTicking(): void {
    if (!this.#stopped) this.#timer ??= this.#commons.clock.every(TICK_MS, () => this.#tick());
  }

  #tick(): void {
    if (this.#memory.bytes > this.#ample) this.#boundAll();
    for (const cache of this.#caches.values()) cache.tick();
    this.#limit.noteStalls();
    this.#pressure.notices.forgetLapsed();
    this.#commons.progress();
  }

  #boundAll(): void {
    if (this.#caches.size < this.#memory.caches.size)
      for (const cache of this.#memory.caches.values()) this.#bounded(cache);
  }

  #bounded(cache: CacheEntries): BoundedCache {
    const known = this.#caches.get(cache.id);
    if (known) return known;
    const bounded = new BoundedCache(cache, this.#limit.maxBytes, this.#commons, this.#slicer);
    const copies = this.#replicator?.copiesById(cache.id);
    if (copies) bounded.follow(copies);
    this.#caches.set(cache.id, bounded);
    this.#cachesChanged();
    this.#startTicking();
    return bounded;
  }

  #cachesChanged(): void {
    this.#limit.setRegions([...this.#caches.values()].flatMap(({ regions }) => regions));
  }

  #nameOf(member: MemberId): string {
    return memberOf(this.#cluster.agreement.topology, member)?.name ?? member;
  }
}
