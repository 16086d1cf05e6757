import { isPerMember } from '../../../proto/cache-settings.ts';
import { NotAppliedError, StoreError, type TesseraError } from '../../../proto/errors.ts';
import { positionOf, rangeOf } from '../../../proto/key-hash.ts';
import { Signal } from '../../../proto/signal.ts';
import type { Sink } from '../../replication/durability.ts';
import type { Primary } from '../../replication/primary.ts';
import type { Write } from '../../replication/write.ts';
import type { HashRange, SegmentChanges, Store, StoredEntry } from '../store.ts';
import { changesThrough, isStorable } from './changes.ts';
import type { SharedStore } from './shared-store.ts';

const PAGE_ENTRIES = 1000;

export interface StoredPage {
  readonly entries: StoredEntry[];
  /** The cursor of the next page, or 0 at the end. */
  readonly next: number;
}

/**
 * Ties one primary to a shared store, which follows its log as a backup does, but last: the store is given only what
 * every in-sync owner has, so it never holds a write that a successor could undo.
 *
 * The barrier is stored too. That raises the segment's fence, and from then on no earlier primary can write there.
 */
export class StoreLink implements Sink {
  readonly primary: Primary;
  readonly holdsCommits: boolean;
  readonly range: HashRange;
  /** A write has been ordered. What the store says of its key is out of date from now on. */
  readonly wrote = new Signal<[Write]>();
  readonly #store: SharedStore;
  readonly #clusterId: string;
  readonly #perMember: boolean;
  #waiters: { index: number; settle: (error?: TesseraError) => void }[] = [];
  #offered = 0;
  /** The end of the changes that are with the store just now, or 0. */
  #writing = 0;
  /** What it had yet to store when it resigned. */
  #parting: SegmentChanges | undefined;
  #overtaken = false;
  #resigned = false;

  constructor(primary: Primary, store: SharedStore, clusterId: string) {
    const { definition } = primary.replica.entries.cache;
    this.primary = primary;
    this.holdsCommits = definition.store?.mode === 'write-through';
    this.range = rangeOf(primary.replica.segment, definition.segments);
    this.#store = store;
    this.#clusterId = clusterId;
    this.#perMember = isPerMember(definition);
    store.links.add(this);
  }

  get trouble(): string | undefined {
    return this.#store.trouble;
  }

  get hasChangedHands(): boolean {
    return this.#resigned || this.#overtaken;
  }

  /** False for a read-only store. */
  get isWritten(): boolean {
    return this.primary.replica.stored !== Infinity;
  }

  ordered(write: Write): void {
    this.wrote.emit(write);
  }

  offer(index: number): void {
    if (index <= this.#offered || this.#overtaken) return;
    this.#offered = index;
    this.#proceed();
  }

  /** Its successor may be stopped before it can store anything, so the writes that were answered here still go from here. */
  resigned(): void {
    this.#resigned = true;
    if (!this.holdsCommits && !this.#overtaken && this.primary.replica.stored < this.#offered) {
      this.#parting = changesThrough(this.primary, this.#offered, this.#clusterId);
      this.#store.enqueue(this, false);
    }
    this.#store.links.delete(this);
    this.failed(new NotAppliedError('The segment changed hands while its store was being read.'));
  }

  /** Reads the store once it has the log that far, and no earlier primary can change it. */
  async read<T>(index: number, work: (store: Store) => Promise<T> | T): Promise<T> {
    const needed = Math.max(index, this.primary.barrier);
    if (this.hasChangedHands) throw new NotAppliedError('The segment has changed hands.');
    if (this.primary.replica.stored < needed) {
      if (this.trouble !== undefined) throw new StoreError(this.trouble);
      await new Promise<void>((resolve, reject) => {
        this.#waiters.push({ index: needed, settle: (error) => (error ? reject(error) : resolve()) });
        this.#proceed();
      });
    }
    return this.#store.use(work);
  }

  /** Undefined if the store cannot list its entries. It may include some that have expired. */
  async page(index: number, cursor: number, limit = PAGE_ENTRIES): Promise<StoredPage | undefined> {
    const { from, to } = this.range;
    const { definition } = this.primary.replica.entries.cache;
    const range = { from: Math.max(from, cursor), to };
    const entries = await this.read(index, (store) => store.scan?.(range, Math.min(limit, PAGE_ENTRIES)));
    const last = entries?.at(-1);
    const next = last ? positionOf(last.key, definition) + 1 : to;
    // Such a cursor would skip entries, or never reach the end.
    if (last && (next <= range.from || next > to)) {
      throw new StoreError(
        `The store of '${definition.name}' has an entry under another hash than this cache gives it. ` +
          "Create the cache with the 'keyGroups' and 'segments' that the store was filled with.",
      );
    }
    return entries && { entries, next: next < to ? next : 0 };
  }

  /** All that has been offered, at once: a part of it could set back what the last primary stored. */
  takeChanges(): SegmentChanges | undefined {
    if (this.#resigned) return this.#parting;
    if (this.primary.replica.stored >= this.#offered) return undefined;
    this.#writing = this.#offered;
    return changesThrough(this.primary, this.#writing, this.#clusterId);
  }

  written(accepted: boolean): void {
    if (this.#resigned) return;
    if (!accepted) {
      // A successor is at work. This primary will hear of it, and must commit nothing more until then.
      this.#overtaken = true;
      this.failed(new NotAppliedError('The segment has changed hands.'));
      return;
    }
    this.primary.replica.storedThrough(this.#writing);
    this.#writing = 0;
    this.#proceed();
    this.primary.replica.advanced();
  }

  failed(error: TesseraError): void {
    for (const { settle } of this.#waiters.splice(0)) settle(error);
  }

  /** Passes over writes that are nothing to the store, and queues the rest. */
  #proceed(): void {
    const { replica } = this.primary;
    while (this.#writing === 0 && replica.stored < this.#offered && !this.#concernsStore(replica.stored + 1)) {
      replica.storedThrough(replica.stored + 1);
    }
    if (this.#waiters.length > 0) {
      for (const { index, settle } of this.#waiters) if (index <= replica.stored) settle();
      this.#waiters = this.#waiters.filter(({ index }) => index > replica.stored);
    }
    if (replica.stored < this.#offered) this.#store.enqueue(this, this.holdsCommits || this.#waiters.length > 0);
  }

  #concernsStore(index: number): boolean {
    if (index === this.primary.barrier) return !this.#perMember;
    return isStorable(this.primary.replica.at(index), this.#perMember);
  }
}
