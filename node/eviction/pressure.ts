import type { Cluster } from '../../cluster/cluster.ts';
import type { MemberId } from '../../cluster/member.ts';
import type { CacheId } from '../../cluster/topology/topology.ts';
import { limits } from '../../proto/limits.ts';
import { Appeals } from './appeals.ts';
import type { BoundedCache } from './bounded-cache.ts';
import type { Commons } from './commons.ts';
import type { MemoryLimit } from './memory-limit.ts';
import { Notices } from './notices.ts';
import { PressureLink, type PressureMessage } from './pressure-link.ts';

/** The least time between rounds of messages: while something hangs on them, and otherwise. */
const URGENT_PAUSE_MS = 1;
const PAUSE_MS = 20;

/** Holds this node's bounds against what other primaries write to it, and theirs against what it writes to them. */
export class Pressure {
  readonly notices: Notices;
  readonly #cluster: Cluster;
  readonly #caches: ReadonlyMap<CacheId, BoundedCache>;
  readonly #limit: MemoryLimit;
  readonly #commons: Commons;
  readonly #appeals: Appeals;
  #noticedAt = -Infinity;
  #appealedAt = -Infinity;
  #resumesAt = Infinity;
  #urgent = false;

  constructor(cluster: Cluster, caches: ReadonlyMap<CacheId, BoundedCache>, limit: MemoryLimit, commons: Commons) {
    const link = new PressureLink(cluster);
    this.notices = new Notices(link, commons.clock);
    this.#cluster = cluster;
    this.#caches = caches;
    this.#limit = limit;
    this.#commons = commons;
    this.#appeals = new Appeals(link, commons);
    link.received.on((from, message) => this.#receive(from, message));
  }

  /** Says to the other primaries what this node's own evictions have left to be said. */
  exert(putsWait: boolean): void {
    if (this.#cluster.agreement.topology.members.length < 2) return;
    const now = this.#commons.clock.now();
    this.#urgent ||= putsWait;
    if (this.#anyOverTarget() && this.#isDue(this.#appealedAt + (this.#urgent ? URGENT_PAUSE_MS : PAUSE_MS), now)) {
      this.#appealedAt = now;
      this.#urgent = false;
      this.#appeal();
    }
    if (this.#isDue(this.#noticedAt + URGENT_PAUSE_MS, now) && this.#giveNotices()) this.#noticedAt = now;
  }

  #anyOverTarget(): boolean {
    for (const { regions } of this.#caches.values()) for (const { target } of regions) if (target) return true;
    return false;
  }

  #appeal(): void {
    for (const cache of this.#caches.values()) {
      for (const region of cache.regions) if (region.target) this.#appeals.make(cache, region, region.target);
    }
  }

  /** Returns whether there were any. */
  #giveNotices(): boolean {
    const { maxBytes, attainable } = this.#limit;
    const short = attainable < Math.min(maxBytes / 4, limits.streamBytes);
    let any = this.notices.giveForMemory(short ? attainable : undefined);
    for (const cache of this.#caches.values()) {
      for (const region of cache.regions) any = this.notices.giveForRegion(cache, region) || any;
    }
    return any;
  }

  /** If it is too early, the turn's end comes round again when it is not. */
  #isDue(at: number, now: number): boolean {
    if (now >= at) return true;
    if (at >= this.#resumesAt) return false;
    this.#resumesAt = at;
    this.#commons.clock.after(at - now, () => {
      this.#resumesAt = Infinity;
      this.#commons.enforceSoon();
    });
    return false;
  }

  #receive(from: MemberId, message: PressureMessage): void {
    this.#commons.enforceSoon();
    if (message.type === 'memory') {
      this.notices.takeForMemory(from, message);
      return;
    }
    const cache = this.#caches.get(message.cache);
    const region = cache?.regions[message.region];
    if (cache === undefined || region === undefined) return;
    if (message.type === 'shed') this.#appeals.answer(from, cache, region, message);
    else if (message.type === 'region') this.notices.takeForRegion(from, region, message);
    else {
      this.#appeals.note(from, region, message);
      this.#urgent = true;
    }
  }
}
