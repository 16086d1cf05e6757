import type { MemberInfo } from '../../../cluster/member.ts';
import type { Runtime } from '../../../cluster/runtime/runtime.ts';
import type { CacheId } from '../../../cluster/topology/topology.ts';
import { decodeJson, encodeJson } from '../../../cluster/transport/json.ts';
import { NO_BYTES } from '../../../proto/calls/operation.ts';
import { type Clock, sleep } from '../../../proto/clock.ts';
import { messageOf, StartupError } from '../../../proto/errors.ts';
import { WireWriter } from '../../../proto/wire/writer.ts';
import type { Replica } from '../../replication/replica.ts';
import type { Slicer } from '../../slicer.ts';
import type { CacheIdentity } from '../../storage/cache-entries.ts';
import type { Memory } from '../../storage/memory.ts';
import { DiskQueue } from './disk-queue.ts';
import { decodeHead, Key } from './layout.ts';
import { LocalCopy, type Shelf } from './local-copy.ts';
import { restore } from './restore.ts';

/** How much of the buried copies one batch deletes. */
const SWEEP_RECORDS = 2000;
const SWEEP_BYTES = 8 * 1024 * 1024;
const SWEEP_AGAIN_MS = 1000;

/** This node's copies of every cache that has a local store, on its disk. */
export class LocalStore implements Shelf {
  readonly queue: DiskQueue;
  readonly wire = new WireWriter();
  readonly #self: MemberInfo;
  readonly #clock: Clock;
  readonly #described = new Set<CacheId>();
  /** Read at the start, and waiting to hear whether this node still owns them. */
  readonly #restored = new Map<string, Replica>();
  readonly #graves = new Set<string>();
  #copyCount = 0;
  #sweeping = false;
  #stopped = false;

  constructor(self: MemberInfo, runtime: Runtime) {
    this.queue = new DiskQueue(runtime, self.name);
    this.#self = self;
    this.#clock = runtime.clock;
  }

  /** Reads every copy into memory. */
  async restore(memory: Memory, slicer: Slicer): Promise<void> {
    const { queue } = this;
    try {
      for (const [key, bytes] of [...queue.range(Key.heads)]) {
        const head = decodeHead(bytes);
        const cache = memory.open(decodeJson<CacheIdentity>(queue.get(Key.cache(head.cacheId))!));
        const replica = await slicer.run(restore(this, key.slice(Key.heads.length), head, cache));
        this.#described.add(cache.id);
        this.#restored.set(`${cache.id} ${head.segment}`, replica);
      }
    } catch (cause) {
      throw new StartupError(
        `The local store in the data folder is damaged (${messageOf(cause)}). ` +
          'Start this node with an empty folder, and it will join as a new member.',
        { cause },
      );
    }
    for (const [key] of [...queue.range(Key.caches)]) {
      if (!this.#described.has(Number(key.slice(Key.caches.length)) as CacheId)) queue.set(key, undefined);
    }
    for (const [key] of [...queue.range(Key.graves)]) this.bury(key.slice(Key.graves.length));
  }

  takeRestored(cacheId: CacheId, segment: number): Replica | undefined {
    if (this.#restored.size === 0) return undefined;
    const replica = this.#restored.get(`${cacheId} ${segment}`);
    this.#restored.delete(`${cacheId} ${segment}`);
    return replica;
  }

  /** The cluster went on without them, so they lack writes and must never be read again. */
  discardUntaken(): void {
    for (const replica of this.#restored.values()) replica.discard();
    this.#restored.clear();
  }

  attach(replica: Replica): void {
    const { id, definition, hashSeed } = replica.entries.cache;
    if (!this.#described.has(id)) this.queue.set(Key.cache(id), encodeJson({ id, definition, hashSeed }));
    this.#described.add(id);
    new LocalCopy(replica, this, this.newCopyId());
  }

  newCopyId(): string {
    return `${this.#self.boot.toString(36)}.${(this.#copyCount++).toString(36)}`;
  }

  bury(copy: string): void {
    this.queue.set(Key.head(copy), undefined);
    this.queue.set(Key.grave(copy), NO_BYTES);
    this.#graves.add(copy);
    if (!this.#sweeping) void this.#sweep();
  }

  /** Writes out the replicas, which must change no more. Rejects if the disk may lack any part of them. */
  async close(replicas: readonly Replica[]): Promise<void> {
    this.#stopped = true;
    try {
      if (this.#described.size === 0) return;
      await this.queue.flushedAtLast();
      for (const { journal } of replicas) if (journal instanceof LocalCopy) await journal.saveAll();
      await this.queue.flushed();
    } finally {
      this.queue.stop();
      for (const replica of this.#restored.values()) replica.release();
    }
  }

  async #sweep(): Promise<void> {
    this.#sweeping = true;
    while (this.#graves.size > 0 && !this.#stopped) {
      // A copy's last records may still be in the queue, where a look at the disk would miss them.
      const graves = [...this.#graves];
      try {
        await this.queue.flushed();
        if (!this.#stopped) this.#deleteSome(graves);
      } catch {
        await sleep(this.#clock, SWEEP_AGAIN_MS);
      }
    }
    this.#sweeping = false;
  }

  #deleteSome(graves: readonly string[]): void {
    let [records, bytes] = [0, 0];
    for (const copy of graves) {
      for (const [key, { length }] of this.queue.range(Key.records(copy))) {
        this.queue.set(key, undefined);
        bytes += length;
        if (++records >= SWEEP_RECORDS || bytes >= SWEEP_BYTES) return;
      }
      this.queue.set(Key.grave(copy), undefined);
      this.#graves.delete(copy);
    }
  }
}
