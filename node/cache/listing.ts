import { Flag, Kind, NO_BYTES, type Operation, ok, type Result } from '../../proto/calls/operation.ts';
import { PageWriter } from '../../proto/calls/page.ts';
import type { Clock } from '../../proto/clock.ts';
import { InvalidArgumentError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import { isAlive, metadataOf } from '../persistence/shared/changes.ts';
import type { StoreLink } from '../persistence/shared/store-link.ts';
import type { Primary } from '../replication/primary.ts';
import { Effect, Write } from '../replication/write.ts';
import type { SegmentEntries } from '../storage/segment-entries.ts';
import type { Slot } from '../storage/slabs.ts';

const PAGE_BYTES = 128 * 1024;
/** Bounds the work for a page among entries that are all passed over. */
const MAX_SKIPPED = 10_000;

/**
 * Whether the log holds what a reader of the whole segment has a right to see: writes that have been answered, or the
 * evictions that answered writes have caused.
 */
export function isUnsettled({ replica, answeredThrough, trouble }: Primary): boolean {
  if (replica.committed === replica.last) return false;
  return (
    answeredThrough > replica.committed ||
    (replica.entries.cache.definition.eviction !== undefined && trouble === undefined)
  );
}

/** Calls back once the log as it stands is committed; or with a reason, if that has come into doubt. */
export function whenSettled(primary: Primary, settled: (doubt: string | undefined) => void): void {
  const marker = new Write(Effect.none);
  marker.respond = ({ reason }) => settled(reason || undefined);
  primary.order(marker);
}

/** The cache holds entries that are not in memory, and nothing can tell which. */
export function unlistable({ primary }: StoreLink): InvalidArgumentError {
  const { name, store } = primary.replica.entries.cache.definition;
  const why = store?.mode === 'read-only' ? 'is read-only, and so lacks what was written' : "has no 'scan' and 'count'";
  return new InvalidArgumentError(
    `The entries of '${name}' cannot all be found: its store ${why}. With 'skipLoad', size and iteration cover what is in memory.`,
  );
}

/** Answers counts and scans of one segment. */
export class Listing {
  readonly #clock: Clock;
  readonly #page = new PageWriter();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  ofEntries(entries: SegmentEntries, operation: Operation): Result {
    const now = this.#clock.wall();
    const onlyLoaded = operation.has(Flag.skipLoad);
    const { times } = entries;
    const counts = (slot: Slot): boolean =>
      (times.earliest > now || times.expiresAt(slot) > now) && (!onlyLoaded || entries.isLoaded(slot));
    if (operation.kind === Kind.scan) return this.#scan(entries, operation, counts, now);
    if (times.earliest > now) return ok(entries.size - (onlyLoaded ? entries.unloaded : 0));
    let count = 0;
    entries.scan(0, (slot) => {
      if (counts(slot)) count++;
      return true;
    });
    return ok(count);
  }

  async ofStore(link: StoreLink, operation: Operation): Promise<Result> {
    if (!link.isWritten) throw unlistable(link);
    const { committed } = link.primary.replica;
    if (operation.kind === Kind.count) {
      const count = await link.read(committed, (store) => store.count?.(link.range, this.#clock.wall()));
      if (count === undefined) throw unlistable(link);
      return ok(count);
    }
    const page = await link.page(committed, operation.number, operation.limit || undefined);
    if (page === undefined) throw unlistable(link);
    const now = this.#clock.wall();
    for (const entry of page.entries) {
      if (!isAlive(entry, now)) continue;
      const value = operation.has(Flag.withoutValue) ? NO_BYTES : entry.value;
      this.#page.add(entry.key, value, entry.version, operation.has(Flag.withMetadata) ? metadataOf(entry) : undefined);
    }
    return ok(page.next, this.#page.take());
  }

  #scan(entries: SegmentEntries, operation: Operation, counts: (slot: Slot) => boolean, now: number): Result {
    const page = this.#page;
    const { slabs, times } = entries;
    const maxBytes = operation.limit === 0 ? PAGE_BYTES : limits.pageBytes;
    let wanted = operation.limit || Infinity;
    let skipped = 0;
    const next = entries.scan(operation.number, (slot) => {
      if (!counts(slot)) return ++skipped < MAX_SKIPPED;
      const value = operation.has(Flag.withoutValue) ? NO_BYTES : entries.value(slot);
      const metadata = operation.has(Flag.withMetadata) ? times.reported(slot, now) : undefined;
      page.add(slabs.key(slot), value, slabs.version(slot), metadata);
      return --wanted > 0 && page.length < maxBytes;
    });
    return ok(next, page.take());
  }
}
