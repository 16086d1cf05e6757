import type { BoundsDefinition } from '../../proto/cache-settings.ts';
import type { Slot } from '../storage/slabs.ts';
import type { Commons } from './commons.ts';
import type { Obstacle } from './evict.ts';
import { Line } from './line.ts';
import { Standing } from './markers.ts';
import { NO_SLOT } from './policies/policy.ts';
import type { Amount, Usage } from './usage.ts';

/** Evictions that may be uncommitted at a time. Each lengthens the log, which the next has to look through. */
const MAX_LEAVING = 2048;
/** Marked entries that a search may find to be of no use to it, before they go back in line. */
const MAX_PASSED_OVER = 2048;
/**
 * The entries that may get in past `maxCount` while the only victims are uncommitted puts. Without it, a small bound would
 * be all the writes that can share a round trip or a flush.
 */
const OVERDRAFT = 256;
/** How long the finding that nothing may be evicted stands, unless an entry changes. */
const EXHAUSTED_MS = 500;
/** The share of a byte bound that may be in flight: lent against uncommitted evictions, or freed for puts that wait. */
export const SLACK = 1 / 16;

/**
 * What came of looking for room:
 * - `room`: it is there, or will be by the end of the turn.
 * - `credit`: other primaries have more than their share, and will make it. Failing them, this one can. Or else puts
 *   that are under way can be evicted once they are committed.
 * - `owed`: only other primaries can make it.
 * - `busy`: it depends on work that is under way.
 * - `none`: nothing may be evicted.
 */
export type Verdict = 'room' | 'credit' | 'owed' | 'busy' | 'none';

/** What a region needs of its cache. */
export interface RegionHost {
  /** Of the segments that have a copy here, the part from which this node can evict by itself. */
  readonly share: number;
  /** Whether some of those entries have yet to be put in line. */
  readonly enrolling: boolean;
  /** Checks the marked entry once more, and evicts it. It is `stale` if it is no longer this node's to evict. */
  evict(region: Region, slot: Slot): Obstacle | 'stale' | undefined;
}

/** The keys of one prefix, or the rest of a cache, and their bounds on this node. */
export class Region {
  readonly index: number;
  readonly maxCount: number;
  readonly maxBytes: number;
  readonly usage: Usage;
  /** Undefined if it refuses when it is full. */
  readonly line: Line | undefined;
  /** What the region has to come down to, while that is beyond this node alone. */
  target: Amount | undefined;
  /** The entry that this node wrote last, which goes only when nothing else can; and a number that changes with it. */
  newest = NO_SLOT;
  stamp = 0;
  writtenAt = 0;
  /** Its store was failing at the last look, so its evictions may not come about for a long time. */
  stalled = false;
  readonly #host: RegionHost;
  readonly #commons: Commons;
  #timedStamp = 0;
  /** The room that waiting puts need. */
  #awaitedCount = 0;
  #awaitedBytes = 0;
  /** The end of the last turn did not bring it within its bounds, so a mark is no promise of room. */
  #overdue = false;
  #exhaustedUntil = 0;
  /** How many entries have gone back in line since a search of some segments last had a result. */
  #searched = 0;

  constructor(
    index: number,
    bounds: BoundsDefinition,
    evicts: boolean,
    usage: Usage,
    host: RegionHost,
    commons: Commons,
  ) {
    this.index = index;
    this.maxCount = bounds.maxCount ?? Infinity;
    this.maxBytes = bounds.maxBytes ?? Infinity;
    this.usage = usage;
    this.line = evicts ? new Line(bounds.policy, commons) : undefined;
    this.#host = host;
    this.#commons = commons;
  }

  /** Whether no primary had anything to evict when they were last tried. */
  get exhausted(): boolean {
    return this.#exhaustedUntil !== 0 && this.#commons.clock.now() < this.#exhaustedUntil;
  }

  set exhausted(exhausted: boolean) {
    this.#exhaustedUntil = exhausted ? this.#commons.clock.now() + EXHAUSTED_MS : 0;
  }

  get awaited(): boolean {
    return this.#awaitedCount + this.#awaitedBytes > 0;
  }

  /** Whether a search for victims that has failed may soon succeed. */
  get busy(): boolean {
    const { incomingCount, incomingBytes, leavingCount } = this.usage;
    if (incomingCount + incomingBytes > 0 || leavingCount >= MAX_LEAVING) return true;
    return this.#commons.budget <= 0 || this.line!.hasLocked || this.#host.enrolling;
  }

  weightOf(bytes: number): number {
    return this.maxBytes === Infinity && this.maxCount !== Infinity ? 1 : bytes;
  }

  fits(count: number, bytes: number): boolean {
    const { usage } = this;
    return (
      (count === 0 || usage.count + count <= this.maxCount) && (bytes === 0 || usage.bytes + bytes <= this.maxBytes)
    );
  }

  /** Makes room for this much growth. Bytes are freed at once; for a count it is enough to mark a victim. */
  makeRoom(count: number, bytes: number, spared: Slot): Verdict {
    const { usage, line } = this;
    if (line === undefined) return this.fits(count, bytes) ? this.#pace(count, bytes) : 'none';
    const excess = Math.min(bytes, usage.bytes + bytes - this.maxBytes);
    const forBytes = excess > 0 ? this.#free(excess, bytes, this.maxBytes, spared) : 'room';
    if (forBytes !== 'room' && forBytes !== 'credit') return forBytes;
    const forCount = this.fits(count, 0) ? 'room' : this.#markForOneMore();
    if (forCount === 'busy' && usage.incomingCount > 0 && usage.count < this.maxCount + OVERDRAFT) return 'credit';
    return forCount === 'room' ? forBytes : forCount;
  }

  /** Frees up to this much for the sake of the node's limit. */
  giveUp(bytes: number, spared: Slot): Verdict {
    const most = Math.min(bytes, this.usage.bytes);
    return this.#free(most, 0, this.usage.bytes - most, spared);
  }

  /** A put is waiting for this much room. It says so again each time that it is tried. */
  await(count: number, bytes: number): void {
    this.#awaitedCount ||= count;
    this.#awaitedBytes = Math.max(
      bytes,
      this.#awaitedBytes,
      Math.min(this.#awaitedBytes + bytes, SLACK * this.maxBytes),
    );
  }

  forgetWaiters(): void {
    this.#awaitedCount = this.#awaitedBytes = 0;
  }

  /** Evicts this node's part of what is over the bounds, or over the `ceiling` that the node's limit sets. */
  enforce(ceiling = Infinity): void {
    const { usage, line } = this;
    if (line === undefined) return;
    if (this.#timedStamp !== this.stamp) [this.#timedStamp, this.writtenAt] = [this.stamp, this.#commons.clock.now()];
    const count = this.maxCount - this.#awaitedCount;
    const bytes = Math.min(this.maxBytes - this.#awaitedBytes, ceiling);
    this.#overdue = !this.#shedShare(count, bytes, this.newest);
    if (this.#overdue && !this.#holdsOthers() && !this.busy) {
      this.#overdue = !this.#shedShare(count, bytes, NO_SLOT);
      if (this.#overdue && !this.busy) this.exhausted = true;
    }
    const over = usage.count > count || usage.bytes > bytes;
    this.target = over && this.#holdsOthers() ? { count, bytes } : undefined;
  }

  /** Evicts this much, from these segments or from any, but not the `spared` entry. Returns whether it could. */
  shed(count: number, bytes: number, spared: Slot, segments?: ReadonlySet<number>): boolean {
    const { usage } = this;
    const commons = this.#commons;
    const line = this.line!;
    const [keepCount, keepBytes] = [usage.count - count, usage.bytes - bytes];
    // An entry that is passed over stays marked, and so is the first to go when its turn does come.
    let passed = NO_SLOT;
    let passedOver = 0;
    while (usage.count > keepCount || usage.bytes > keepBytes) {
      const slot = commons.budget > 0 && usage.leavingCount < MAX_LEAVING ? line.next(passed) : NO_SLOT;
      if (slot === NO_SLOT) return false;
      if (slot === spared || segments?.has(commons.markers.segment(slot)) === false) {
        passed = slot;
        if (++passedOver < MAX_PASSED_OVER) continue;
        line.unmarkAll();
        this.#searched += passedOver;
        [passed, passedOver] = [NO_SLOT, 0];
        // Only a whole lap, which may take several turns, shows that the segments have nothing to give.
        if (this.#searched < usage.ownCount) continue;
        this.#searched = 0;
        return false;
      }
      commons.budget--;
      const obstacle = this.#host.evict(this, slot);
      if (obstacle === 'stale') this.remove(slot);
      else if (obstacle !== undefined) line.defer(slot, obstacle);
      else if (segments) this.#searched = 0;
    }
    return true;
  }

  /** Whether the newest entry is in one of these segments, and has only been passed over for being the newest. */
  sparedNewestIn(segments: ReadonlySet<number>): boolean {
    const { markers } = this.#commons;
    const { newest } = this;
    return newest !== NO_SLOT && markers.standing(newest) === Standing.marked && segments.has(markers.segment(newest));
  }

  /** Takes the entry out of line. */
  remove(slot: Slot): void {
    if (slot === this.newest) this.newest = NO_SLOT;
    this.line?.remove(slot);
    this.#commons.markers.release(slot);
  }

  #shedShare(maxCount: number, maxBytes: number, spared: Slot): boolean {
    const { usage } = this;
    const count = usage.count > maxCount ? this.#dueCount(0, maxCount) : 0;
    const bytes = usage.bytes > maxBytes ? this.#dueBytes(0, maxBytes) : 0;
    return this.shed(count, bytes, spared);
  }

  /** How much of the excess is this node's to evict: no more than what it has beyond its fair share. */
  #dueCount(growth: number, bound: number): number {
    const { count, ownCount } = this.usage;
    return Math.min(count + growth - bound, ownCount + growth - Math.ceil(this.#host.share * bound));
  }

  #dueBytes(growth: number, bound: number): number {
    const { bytes, ownBytes } = this.usage;
    return Math.min(bytes + growth - bound, ownBytes + growth - Math.ceil(this.#host.share * bound));
  }

  #free(bytes: number, growth: number, bound: number, spared: Slot): Verdict {
    const goal = this.usage.bytes - bytes;
    const due = Math.min(bytes, this.#dueBytes(growth, bound));
    // Marking first spares the entries where they would not make enough room anyway.
    if (due > 0 && !(this.line!.mark(0, this.weightOf(due)) && this.shed(0, due, spared))) return this.#shortfall();
    return this.usage.bytes <= goal ? 'room' : this.#credit();
  }

  #markForOneMore(): Verdict {
    const due = this.#dueCount(1, this.maxCount);
    if (due <= 0) return this.#credit();
    return (this.#overdue ? this.shed(1, 0, NO_SLOT) : this.line!.mark(due, 0)) ? 'room' : this.#shortfall();
  }

  #credit(): Verdict {
    return this.line!.mark(1, 0) ? 'credit' : this.#shortfall();
  }

  #shortfall(): Verdict {
    if (this.busy) return 'busy';
    return this.#holdsOthers() && !this.exhausted ? 'owed' : 'none';
  }

  /** Other primaries are filling the same room unseen, and nothing that gets in can be evicted. So each takes a part. */
  #pace(count: number, bytes: number): Verdict {
    const { usage } = this;
    const part = this.#host.share / 2;
    if (this.#host.share === 1 || usage.incomingCount + usage.incomingBytes === 0) return 'room';
    const fits =
      usage.incomingCount + count <= part * (this.maxCount - usage.count) &&
      usage.incomingBytes + bytes <= part * (this.maxBytes - usage.bytes);
    return fits ? 'room' : 'busy';
  }

  #holdsOthers(): boolean {
    return this.usage.count > this.usage.ownCount;
  }
}
