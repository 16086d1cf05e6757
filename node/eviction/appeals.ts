import type { MemberId } from '../../cluster/member.ts';
import type { Monotonic } from '../../proto/clock.ts';
import { apportion, type Stake } from './apportion.ts';
import type { BoundedCache } from './bounded-cache.ts';
import type { Commons } from './commons.ts';
import { NO_SLOT } from './policies/policy.ts';
import type { PressureLink, Shed, Stuck } from './pressure-link.ts';
import type { Region } from './region.ts';
import type { Amount } from './usage.ts';

/** How long a primary that is stuck is left alone. */
const REPORT_MS = 500;

interface Report extends Stuck {
  readonly at: Monotonic;
}

/** Only a primary can evict, yet a node's bounds count its backup copies. So a node that is over one asks the primaries. */
export class Appeals {
  readonly #link: PressureLink;
  readonly #commons: Commons;
  readonly #reports = new WeakMap<Region, Map<MemberId, Report>>();

  constructor(link: PressureLink, commons: Commons) {
    this.#link = link;
    this.#commons = commons;
  }

  /** Asks for what the region is over its target. */
  make(cache: BoundedCache, region: Region, target: Amount): void {
    if (cache.repinned) for (const each of cache.regions) this.#reports.delete(each);
    cache.repinned = false;
    const since = this.#commons.clock.now() - REPORT_MS;
    const primaries = [...this.#link.segmentsByPrimary(cache.copies!)].map(([member, segments]) => {
      const report = this.#reports.get(region)?.get(member);
      return {
        member,
        segments,
        usage: region.usage.of(segments),
        report: report && report.at > since ? report : undefined,
      };
    });
    const [counts, sizes] = (['count', 'bytes'] as const).map((unit) =>
      apportion(
        target[unit],
        primaries.map(({ segments, usage, report }) => stakeOf(unit, usage, segments.length, report)),
      ),
    );
    // A waiting put is about to bring an entry that can be evicted.
    if ([counts!, sizes!].some(({ excess, drained }) => excess > 0 || (drained && !region.awaited))) {
      if (!region.exhausted) this.#commons.progress();
      region.exhausted = true;
    }
    for (const [index, { member, segments, usage, report }] of primaries.entries()) {
      const [count, bytes] = [counts!.parts[index]!, sizes!.parts[index]!];
      if (count.keep === usage.count && bytes.keep === usage.bytes) continue;
      const keep = { count: count.keep, bytes: bytes.keep };
      const stamp = count.lastResort || bytes.lastResort ? report?.newest?.stamp : undefined;
      this.#link.send(member, { type: 'shed', cache: cache.cache.id, region: region.index, segments, keep, stamp });
    }
  }

  /** A primary that is only busy says nothing, and is asked again. */
  answer(from: MemberId, { copies }: BoundedCache, region: Region, request: Shed): void {
    const { slabs, clock, ledger } = this.#commons;
    const segments = new Set(request.segments.filter((segment) => copies?.primaryOf(segment)));
    ledger.confirm();
    const { count, bytes } = region.usage.of(segments);
    const spared = request.stamp === region.stamp ? NO_SLOT : region.newest;
    if (region.shed(count - request.keep.count, bytes - request.keep.bytes, spared, segments) || region.busy) return;
    const kept = region.usage.of(segments);
    const newest = region.sparedNewestIn(segments)
      ? { stamp: region.stamp, bytes: slabs.footprint(region.newest), ageMs: clock.now() - region.writtenAt }
      : undefined;
    this.#link.send(from, { type: 'stuck', cache: request.cache, region: region.index, kept, newest });
  }

  note(from: MemberId, region: Region, stuck: Stuck): void {
    const reports = this.#reports.get(region) ?? new Map<MemberId, Report>();
    this.#reports.set(region, reports.set(from, { ...stuck, at: this.#commons.clock.now() }));
  }
}

function stakeOf(unit: keyof Amount, usage: Amount, segments: number, report: Report | undefined): Stake {
  const stake = { usage: usage[unit], segments, floor: report?.kept[unit] ?? 0, newest: 0, writtenAt: 0 };
  if (report?.newest === undefined) return stake;
  return { ...stake, newest: unit === 'count' ? 1 : report.newest.bytes, writtenAt: report.at - report.newest.ageMs };
}
