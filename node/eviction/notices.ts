import type { MemberId } from '../../cluster/member.ts';
import { isOwnerOrJoiner, type Ownership } from '../../cluster/topology/topology.ts';
import type { Clock, Monotonic } from '../../proto/clock.ts';
import type { BoundedCache } from './bounded-cache.ts';
import type { MemoryNotice, PressureLink, RegionNotice } from './pressure-link.ts';
import type { Region } from './region.ts';
import type { Amount } from './usage.ts';

const LAPSE_MS = 1000;
const REPEAT_MS = 300;
/** A region is nearly full when an eighth of a bound is left, or this much. */
const NEAR_COUNT = 256;
const NEAR_BYTES = 1024 * 1024;

interface Allowance extends Amount {
  readonly segments: ReadonlySet<number>;
  readonly until: Monotonic;
}

/** A node that is nearly full and cannot evict tells the primaries whose copies it holds, and they refuse growth for it. */
export class Notices {
  readonly #link: PressureLink;
  readonly #clock: Clock;
  /** What this node last said of a region or of its memory, while that is in force. */
  readonly #given = new WeakMap<object, { readonly room: string; readonly at: Monotonic }>();
  readonly #allowances = new WeakMap<Region, Map<MemberId, Allowance>>();
  readonly #memoryLeft = new Map<MemberId, { room: number; readonly until: Monotonic }>();

  constructor(link: PressureLink, clock: Clock) {
    this.#link = link;
    this.#clock = clock;
  }

  /** Whether some other member is short of memory. */
  get anyShortOfMemory(): boolean {
    return this.#memoryLeft.size > 0;
  }

  /** Returns whether there was anything to say. */
  giveForRegion({ cache, copies }: BoundedCache, region: Region): boolean {
    const { usage, maxCount, maxBytes } = region;
    const count = Math.min(maxCount - usage.count, Number.MAX_SAFE_INTEGER);
    const bytes = Math.min(maxBytes - usage.bytes, Number.MAX_SAFE_INTEGER);
    const near =
      (maxCount !== Infinity && count < Math.max(maxCount / 8, NEAR_COUNT)) ||
      (maxBytes !== Infinity && bytes < Math.max(maxBytes / 8, NEAR_BYTES));
    const full = near && usage.count > 0 && (region.line === undefined || region.exhausted);
    if (copies === undefined || !this.#isNews(region, full ? `${count} ${bytes}` : undefined)) return false;
    for (const [member, segments] of this.#link.segmentsByPrimary(copies)) {
      if (member === this.#link.self) continue;
      const held = usage.of(segments);
      const allowance = full ? { count: held.count + count, bytes: held.bytes + bytes } : undefined;
      this.#link.send(member, { type: 'region', cache: cache.id, region: region.index, segments, allowance });
    }
    return true;
  }

  /** `room` is undefined while there is plenty. */
  giveForMemory(room: number | undefined): boolean {
    if (!this.#isNews(this, room?.toString())) return false;
    for (const member of this.#link.peers) this.#link.send(member, { type: 'memory', room });
    return true;
  }

  takeForRegion(from: MemberId, region: Region, { segments, allowance }: RegionNotice): void {
    const allowances = this.#allowances.get(region) ?? new Map<MemberId, Allowance>();
    this.#allowances.set(region, allowances);
    if (allowance === undefined) allowances.delete(from);
    else allowances.set(from, { ...allowance, segments: new Set(segments), until: this.#clock.now() + LAPSE_MS });
  }

  takeForMemory(from: MemberId, { room }: MemoryNotice): void {
    if (room === undefined) this.#memoryLeft.delete(from);
    else this.#memoryLeft.set(from, { room, until: this.#clock.now() + LAPSE_MS });
  }

  forgetLapsed(): void {
    for (const [member, { until }] of this.#memoryLeft) if (until <= this.#clock.now()) this.#memoryLeft.delete(member);
  }

  /** An owner of the segment on which the region has no room for this growth. */
  fullOwner(region: Region, segment: number, count: number, bytes: number): MemberId | undefined {
    const allowances = this.#allowances.get(region);
    if (allowances === undefined) return undefined;
    for (const [member, allowance] of allowances) {
      if (allowance.until <= this.#clock.now()) allowances.delete(member);
      else if (allowance.segments.has(segment)) {
        const held = region.usage.of(allowance.segments);
        if (count > 0 && held.count + count > allowance.count) return member;
        if (bytes > 0 && held.bytes + bytes > allowance.bytes) return member;
      }
    }
    return undefined;
  }

  /** An owner of the segment that has less memory left than this. */
  shortOwner(ownership: Ownership, bytes: number): MemberId | undefined {
    for (const [member, { room }] of this.#memoryLeft)
      if (room < bytes && isOwnerOrJoiner(ownership, member)) return member;
    return undefined;
  }

  /** Takes the bytes from what the segment's owners have left, until they next say. */
  spendMemory(ownership: Ownership, bytes: number): void {
    for (const [member, left] of this.#memoryLeft) if (isOwnerOrJoiner(ownership, member)) left.room -= bytes;
  }

  #isNews(subject: object, room: string | undefined): boolean {
    if (room === undefined) return this.#given.delete(subject);
    const [given, at] = [this.#given.get(subject), this.#clock.now()];
    if (given?.room === room && at < given.at + REPEAT_MS) return false;
    this.#given.set(subject, { room, at });
    return true;
  }
}
