import assert from 'node:assert/strict';
import { writeMetadata } from '../../../proto/calls/metadata-codec.ts';
import type { WireWriter } from '../../../proto/wire/writer.ts';
import type { Journal } from '../../replication/durability.ts';
import type { Replica } from '../../replication/replica.ts';
import { Effect, Write } from '../../replication/write.ts';
import type { Origin } from '../../storage/change-feed.ts';
import type { Backing } from '../../storage/segment-entries.ts';
import type { Slot } from '../../storage/slabs.ts';
import type { Checkpointed, DiskQueue } from './disk-queue.ts';
import { decodeRecord, encodeHead, encodeRecord, Key } from './layout.ts';

/** What the copies of one node share. */
export interface Shelf {
  readonly queue: DiskQueue;
  readonly wire: WireWriter;
  newCopyId(): string;
  /** Ends the copy at once, and deletes its records in the background. */
  bury(copy: string): void;
}

/**
 * Keeps one replica in the local store.
 *
 * With write-through, an owner says that it has a write only once that is on disk. Its disk then holds all that it has
 * ever promised, and a crash is to the protocol no more than a pause. Write-behind records the same without waiting.
 * Passivation records an entry only when its value leaves memory.
 */
export class LocalCopy implements Journal, Backing, Checkpointed {
  durable: number;
  /** While the copy is being read from disk, nothing that happens to the replica is news. */
  restoring = false;
  readonly #replica: Replica;
  readonly #shelf: Shelf;
  readonly #writesThrough: boolean;
  readonly #passivates: boolean;
  readonly #changedClients = new Set<number>();
  readonly #changedNotes = new Set<string>();
  #id: string;
  /** The uncommitted writes up to here have records. */
  #recorded = 0;
  /** The end of the log in the batch that is being written. */
  #flushing = 0;
  #erased = false;

  constructor(replica: Replica, shelf: Shelf, id: string) {
    const { mode } = replica.entries.cache.definition.store!;
    this.durable = replica.last;
    this.#replica = replica;
    this.#shelf = shelf;
    this.#id = id;
    this.#writesThrough = mode === 'write-through';
    this.#passivates = mode === 'passivation';
    replica.journal = replica.entries.backing = this;
  }

  get congested(): boolean {
    return this.#shelf.queue.congested;
  }

  get trouble(): string | undefined {
    return this.#shelf.queue.trouble;
  }

  appended(index: number): void {
    if (this.restoring) {
      this.durable = this.#recorded = index;
      return;
    }
    if (!this.#passivates) this.#record(index);
    this.#shelf.queue.markDirty(this);
    if (this.#mustWait()) this.#shelf.queue.hurry();
    else this.durable = index;
  }

  truncating(index: number): void {
    for (let cut = index; cut <= this.#recorded; cut++) this.#deleteRecord(cut);
    this.#recorded = Math.min(this.#recorded, index - 1);
    this.#flushing = Math.min(this.#flushing, index - 1);
    this.durable = Math.min(this.durable, index - 1);
  }

  committed(index: number): void {
    const { effect, clientId } = this.#replica.at(index);
    if (effect === Effect.clear) this.#startAfresh();
    else if (effect !== Effect.put && index <= this.#recorded) this.#deleteRecord(index);
    if (clientId !== 0) this.#changedClients.add(clientId);
    this.#shelf.queue.markDirty(this);
  }

  noted(name: string): void {
    this.#changedNotes.add(name);
    this.#shelf.queue.markDirty(this);
  }

  started(): void {
    this.durable = this.#replica.committed;
    this.forgot(this.#replica.results.clientIds);
  }

  forgot(clientIds: readonly number[]): void {
    for (const clientId of clientIds) this.#changedClients.add(clientId);
    this.#shelf.queue.markDirty(this);
  }

  flushed(): Promise<void> {
    return this.#shelf.queue.flushed();
  }

  erase(): void {
    this.#erased = true;
    this.#shelf.bury(this.#id);
  }

  read(version: number): Uint8Array {
    const record = this.#shelf.queue.get(Key.write(this.#id, version));
    assert(record, 'a value leaves memory only once the store has it');
    return decodeRecord(record).write.value;
  }

  arrived(slot: Slot, { index }: Origin): void {
    const { slabs, times } = this.#replica.entries;
    if (this.restoring) {
      slabs.markSaved(slot);
    } else if (index !== 0 && index <= this.#recorded) {
      slabs.markSaved(slot);
      // The pin was carried over from the last version, so the write's record lacks it.
      if (times.pinnedUntil(slot) !== 0) this.retimed(slot);
    } else if (!this.#passivates) {
      this.save(slot);
    }
  }

  leaving(slot: Slot): void {
    const replica = this.#replica;
    const { slabs } = replica.entries;
    if (!slabs.isSaved(slot)) return;
    const version = slabs.version(slot);
    if (slabs.isTimed(slot)) this.#shelf.queue.set(Key.times(this.#id, version), undefined);
    // A joiner replays writes that its snapshot already showed, so this version may be one that its log has yet to give.
    const index = replica.indexOf(version, replica.committed);
    if (index === 0 || index > this.#recorded) this.#shelf.queue.set(Key.write(this.#id, version), undefined);
  }

  retimed(slot: Slot): void {
    const { slabs, times } = this.#replica.entries;
    const { queue, wire } = this.#shelf;
    if (this.restoring || !slabs.isSaved(slot)) return;
    writeMetadata(wire, times.replicated(slot));
    queue.set(Key.times(this.#id, slabs.version(slot)), wire.take());
  }

  save(slot: Slot): void {
    const { slabs, times } = this.#replica.entries;
    const { queue, wire } = this.#shelf;
    if (slabs.isSaved(slot)) return;
    const write = new Write(Effect.put, slabs.key(slot), slabs.value(slot));
    write.metadata = times.replicated(slot);
    queue.set(Key.write(this.#id, slabs.version(slot)), encodeRecord(wire, this.#replica.committed, write));
    queue.markDirty(this);
    slabs.markSaved(slot);
  }

  /** Hands the queue all that the store lacks of a replica that changes no more. */
  async saveAll(): Promise<void> {
    const { entries } = this.#replica;
    if (!this.#passivates) return;
    for (let cursor = 0; ; await this.flushed()) {
      cursor = entries.scan(cursor, (slot) => {
        this.save(slot);
        return !this.congested;
      });
      if (cursor === 0) break;
    }
    this.#recordTail();
    this.#shelf.queue.markDirty(this);
  }

  checkpoint(): void {
    const { queue, wire } = this.#shelf;
    const { results, notes } = this.#replica;
    if (this.#erased) return;
    this.#flushing = this.#replica.last;
    queue.set(Key.head(this.#id), encodeHead(wire, this.#replica));
    for (const clientId of this.#changedClients) {
      const known = results.knows(clientId);
      if (known) results.writeTo(wire, [clientId]);
      queue.set(Key.results(this.#id, clientId), known ? wire.take() : undefined);
    }
    this.#changedClients.clear();
    for (const name of this.#changedNotes) queue.set(Key.note(this.#id, name), notes.get(name));
    this.#changedNotes.clear();
  }

  checkpointed(): void {
    const durable = this.#mustWait() ? this.#flushing : this.#replica.last;
    if (this.#erased || durable <= this.durable) return;
    this.durable = durable;
    this.#replica.advanced();
  }

  /** Even where nothing is promised, writes must not outrun the disk without bound. */
  #mustWait(): boolean {
    return this.#writesThrough || this.congested;
  }

  #record(index: number): void {
    const { queue, wire } = this.#shelf;
    queue.set(Key.write(this.#id, this.#replica.versionAt(index)), encodeRecord(wire, index, this.#replica.at(index)));
    this.#recorded = index;
  }

  #recordTail(): void {
    for (let index = this.#replica.committed + 1; index <= this.#replica.last; index++) this.#record(index);
  }

  #deleteRecord(index: number): void {
    this.#shelf.queue.set(Key.write(this.#id, this.#replica.versionAt(index)), undefined);
  }

  /** Deleting every entry in the batch of the clear would hold up the node. Going on under a new name does not. */
  #startAfresh(): void {
    this.#shelf.bury(this.#id);
    this.#id = this.#shelf.newCopyId();
    this.#recorded = 0;
    if (!this.#passivates) this.#recordTail();
    this.forgot(this.#replica.results.clientIds);
    for (const [name] of this.#replica.notes) this.noted(name);
  }
}
