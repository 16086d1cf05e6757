import { type EvictionDefinition, hasLocalStore } from '../../proto/cache-settings.ts';
import type { Copies, Role } from '../replication/copies.ts';
import { isWritten } from '../replication/latest.ts';
import type { Primary } from '../replication/primary.ts';
import { Effect, Write } from '../replication/write.ts';
import type { Slicer } from '../slicer.ts';
import type { CacheEntries } from '../storage/cache-entries.ts';
import type { Change, Observer, Origin } from '../storage/change-feed.ts';
import { seededHash } from '../storage/seeded-hash.ts';
import type { SegmentEntries } from '../storage/segment-entries.ts';
import type { Slot } from '../storage/slabs.ts';
import type { Commons } from './commons.ts';
import { evictionOf, type Obstacle, unload } from './evict.ts';
import { Standing } from './markers.ts';
import { Prefixes } from './prefixes.ts';
import { Region, type RegionHost, SLACK } from './region.ts';
import { Usage } from './usage.ts';

const SLOTS_PER_STEP = 500;

/**
 * Follows one cache on this node: keeps its regions' figures, and keeps in line the entries that this node can evict.
 * With a local store those are all that are loaded. Without one they are those of the segments that it leads.
 */
export class BoundedCache implements Observer, RegionHost {
  readonly cache: CacheEntries;
  /** The first is for the keys that no prefix matches. */
  readonly regions: readonly Region[];
  readonly unloads: boolean;
  /** Undefined while the local store is being read. */
  copies: Copies | undefined;
  /** Pins have changed, so what other primaries have said of their entries may be out of date. */
  repinned = false;
  readonly #commons: Commons;
  readonly #slicer: Slicer;
  readonly #maxMemory: number;
  readonly #prefixes: Prefixes;
  readonly #segments: (SegmentEntries | undefined)[];
  /** By segment: the primary, while the segment's figures count as this node's own. */
  readonly #led: (Primary | undefined)[];
  readonly #unannounced = new Set<Primary>();
  #heldCount = 0;
  #ledCount = 0;
  #enrolments = 0;

  constructor(cache: CacheEntries, maxMemory: number, commons: Commons, slicer: Slicer) {
    const { definition } = cache;
    this.cache = cache;
    this.unloads = hasLocalStore(definition);
    this.#commons = commons;
    this.#slicer = slicer;
    this.#maxMemory = maxMemory;
    this.#segments = new Array<undefined>(definition.segments).fill(undefined);
    this.#led = this.#segments.map(() => undefined);

    // A local store has whatever leaves memory, so such a cache loses nothing by yielding to the node's limit.
    const implied: EvictionDefinition = {
      policy: 'w-tinylfu',
      whenFull: this.unloads ? 'evict' : 'refuse',
      regions: [],
    };
    const eviction = definition.eviction ?? implied;
    this.#prefixes = new Prefixes(eviction.regions.map(({ prefix }) => prefix));
    this.regions = [eviction, ...eviction.regions].map((bounds, index) => {
      const usage = new Usage(definition.segments, this.unloads);
      return new Region(index, bounds, eviction.whenFull === 'evict', usage, this, commons);
    });
    cache.changes.observe(this);
  }

  get share(): number {
    return this.#ledCount === this.#heldCount || (this.unloads && this.evicts) ? 1 : this.#ledCount / this.#heldCount;
  }

  get enrolling(): boolean {
    return this.#enrolments > 0;
  }

  get evicts(): boolean {
    return this.regions[0]!.line !== undefined;
  }

  regionOf(key: Uint8Array): Region {
    return this.regions[this.#prefixes.regionOf(key)]!;
  }

  /** A cache without `eviction` is followed only once the node is nearly full, and then has roles and entries already. */
  follow(copies: Copies): void {
    this.copies = copies;
    copies.roleChanged.on((segment, previous) => this.#roleChanged(segment, previous));
    for (const [segment, role] of copies.roles.entries()) {
      if (role === undefined) continue;
      const { entries } = role.replica;
      this.#segments[segment] = entries;
      if (!this.unloads) this.regions[0]!.usage.add(segment, entries.size, entries.bytes);
      this.#roleChanged(segment, undefined);
      if (this.unloads) this.#enrol(entries);
    }
  }

  changed({ type, entries, index, slot, key, bytesBefore, bytesAfter }: Change): void {
    const { markers, ledger } = this.#commons;
    const { segment } = entries;
    const inLine = markers.standing(slot) !== Standing.none;
    const region = inLine ? this.regions[markers.region(slot)]! : this.regionOf(key);
    const before = this.unloads && !inLine ? 0 : bytesBefore;
    const after = this.unloads && bytesAfter > 0 && !entries.isLoaded(slot) ? 0 : bytesAfter;
    const count = Math.sign(after) - Math.sign(before);
    this.#segments[segment] = entries;
    ledger.settle(entries, index);
    region.usage.add(segment, count, after - before);
    if (index !== 0 && this.#isWeighty(region, count, after - before)) this.#announce(segment);
    this.#commons.progress();

    if (after === 0) {
      if (inLine) region.remove(slot);
      return;
    }
    region.exhausted = false;
    this.repinned ||= type === 'pin';
    if (!this.#tracks(segment)) return;
    if (!inLine) this.#enter(region, segment, slot, key, after);
    else if (after !== before || markers.standing(slot) !== Standing.inLine)
      region.line?.revise(slot, region.weightOf(after));
    if (type === 'pin') return;
    if (inLine) region.line?.visit(slot);
    region.newest = slot;
    region.stamp++;
  }

  visited(_entries: SegmentEntries, slot: Slot): void {
    const { markers } = this.#commons;
    if (markers.standing(slot) === Standing.none) return;
    this.regions[markers.region(slot)]!.line?.visit(slot);
    this.#commons.enforceSoon();
  }

  /** The entries stay in line until their slots are freed. One that is chosen meanwhile is found to be stale. */
  clearing(entries: SegmentEntries, { index }: Origin): void {
    const { ledger } = this.#commons;
    if (this.#segments[entries.segment] !== entries) return;
    ledger.settle(entries, index);
    for (const { usage } of this.regions) usage.reset(entries.segment);
    ledger.reapply(entries);
    if (index !== 0) this.#announce(entries.segment);
    this.#commons.progress();
  }

  freeing(slot: Slot): void {
    const { markers } = this.#commons;
    if (markers.standing(slot) !== Standing.none) this.regions[markers.region(slot)]!.remove(slot);
    this.#commons.enforceSoon();
  }

  evict(region: Region, slot: Slot): Obstacle | 'stale' | undefined {
    const { markers, ledger, slabs, clock } = this.#commons;
    const segment = markers.segment(slot);
    const entries = this.#segments[segment]!;
    const primary = this.#led[segment];
    if (!this.#tracks(segment) || (this.cache.ghosts > 0 && entries.find(slabs.key(slot)) !== slot)) return 'stale';
    // Only a timed entry can be pinned.
    const now = slabs.isTimed(slot) ? clock.wall() : 0;
    if (this.unloads)
      return primary && isWritten(primary.replica, slabs.key(slot)) ? 'locked' : unload(entries, slot, now, false);

    if (!primary?.open || primary.trouble !== undefined) return 'locked';
    const write = evictionOf(primary, slot, now, false);
    if (typeof write === 'string') return write;
    const bytes = slabs.footprint(slot);
    region.line!.depart(slot);
    if (!primary.commitsAtOnce) ledger.claim(primary.replica, region.usage, -1, -bytes, -bytes);
    primary.order(write);
    return undefined;
  }

  tick(): void {
    const stalled = this.cache.definition.store !== undefined && this.#led.some((it) => it?.trouble !== undefined);
    for (const region of this.regions) {
      region.stalled = stalled;
      region.line?.retry();
    }
  }

  endTurn(): void {
    for (const region of this.regions) region.line?.endTurn();
    if (this.#unannounced.size === 0) return;
    for (const primary of this.#unannounced) if (primary.open) primary.order(new Write(Effect.none));
    this.#unannounced.clear();
  }

  /** Whether the backups' figures would be too far out if they lacked one such change in every segment. */
  #isWeighty({ maxCount, maxBytes, line }: Region, count: number, bytes: number): boolean {
    if (this.unloads && line !== undefined) return false;
    // What gets past a bound that refuses stays there, so for such a bound every change counts.
    if (line === undefined && Math.min(maxCount, maxBytes) !== Infinity) return bytes !== 0;
    const lag = this.#segments.length / SLACK;
    return lag * Math.abs(count) > maxCount || lag * Math.abs(bytes) > Math.min(maxBytes, this.#maxMemory);
  }

  /** A backup hears of a commit with the next write to the segment, or a tick later. An empty write hastens that. */
  #announce(segment: number): void {
    const primary = this.#led[segment];
    if (primary && this.copies!.record.segments[segment]?.backups.length) this.#unannounced.add(primary);
  }

  #tracks(segment: number): boolean {
    return this.unloads || (this.#led[segment] !== undefined && this.evicts);
  }

  #enter(region: Region, segment: number, slot: Slot, key: Uint8Array, bytes: number): void {
    this.#commons.markers.claim(slot, region.index, segment);
    region.line?.add(slot, seededHash(this.cache.hashSeed, key), region.weightOf(bytes));
  }

  #roleChanged(segment: number, previous: Role | undefined): void {
    const role = this.copies!.roles[segment];
    const [was, primary] = [this.#led[segment], this.copies!.primaryOf(segment)];
    this.#heldCount += Number(role !== undefined) - Number(previous !== undefined);
    this.#ledCount += Number(primary !== undefined) - Number(was !== undefined);
    this.#led[segment] = primary;
    if (was) this.#commons.ledger.settle(was.replica.entries, Infinity);
    this.#commons.progress();
    if (this.unloads) return;
    for (const { usage } of this.regions) usage.setOwn(segment, primary !== undefined);
    if (role && (was || primary) && this.evicts) this.#enrol(role.replica.entries);
  }

  #enrol(entries: SegmentEntries): void {
    if (entries.size === 0) return;
    this.#enrolments++;
    void this.#slicer.run(this.#enrolment(entries));
  }

  *#enrolment(entries: SegmentEntries): Generator<void, void> {
    for (let cursor = 0; ; yield) {
      let seen = 0;
      cursor = entries.scan(cursor, (slot) => {
        this.#reconcile(entries, slot);
        return ++seen < SLOTS_PER_STEP;
      });
      this.#commons.progress();
      if (cursor === 0) break;
    }
    this.#enrolments--;
  }

  /** Brings an entry's standing into line with this node's role. An earlier primary's eviction may never commit. */
  #reconcile(entries: SegmentEntries, slot: Slot): void {
    const { markers, slabs } = this.#commons;
    const standing = markers.standing(slot);
    const wanted = this.#tracks(entries.segment) && entries.isLoaded(slot);
    if (standing !== Standing.none) {
      const region = this.regions[markers.region(slot)]!;
      if (!wanted) region.remove(slot);
      else if (standing === Standing.leaving) region.line!.restore(slot);
    } else if (wanted) {
      const [key, bytes] = [slabs.key(slot), slabs.footprint(slot)];
      const region = this.regionOf(key);
      if (this.unloads) region.usage.add(entries.segment, 1, bytes);
      this.#enter(region, entries.segment, slot, key, bytes);
    }
  }
}
