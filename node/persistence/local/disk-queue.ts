import type { Disk, Log, Runtime } from '../../../cluster/runtime/runtime.ts';
import type { Clock, Timer } from '../../../proto/clock.ts';
import { messageOf, StoreError } from '../../../proto/errors.ts';

/** How long changes that nobody waits for are gathered. */
const LAZY_MS = 100;
const WATCH_MS = 1000;
const STALLED_WATCHES = 10;
/** A batch is handed to the disk in one go, so these bound how long that holds the event loop. */
const CONGESTED_CHANGES = 20_000;
const CONGESTED_BYTES = 32 * 1024 * 1024;

const NO_FOLDER = "it has no data folder. Start it with 'dataDir' (--data-dir).";

type Waiter = (error?: StoreError) => void;

/** Something that sums itself up once for each batch that has changes of its own. */
export interface Checkpointed {
  /** Its last chance to add to the batch. */
  checkpoint(): void;
  /** The batch is on disk. */
  checkpointed(): void;
}

/**
 * Writes to the disk one atomic batch at a time, so the disk always holds a state that the node was once in. A batch
 * that fails is kept and tried again, and reads see everything whether written or not.
 */
export class DiskQueue {
  /** Why the disk takes no writes, while it does not. */
  trouble: string | undefined;
  readonly #disk: Disk | undefined;
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #name: string;
  #pending = new Map<string, Uint8Array | undefined>();
  #pendingBytes = 0;
  #dirty = new Set<Checkpointed>();
  /** Those that wait for the pending batch, and for the one that is being written. */
  #waiters: Waiter[] = [];
  #writingWaiters: Waiter[] = [];
  #writing: Map<string, Uint8Array | undefined> | undefined;
  #urgent = false;
  #lazyTimer: Timer | undefined;
  #watch: Timer | undefined;
  #watchesWhileWriting = 0;
  #stopped = false;

  /** `name` is the member's, for messages. */
  constructor({ entryDisk, clock, log }: Runtime, name: string) {
    this.#disk = entryDisk;
    this.#clock = clock;
    this.#log = log;
    this.#name = name;
    if (entryDisk === undefined) this.trouble = this.#describe(NO_FOLDER);
  }

  get congested(): boolean {
    return this.#pending.size > CONGESTED_CHANGES || this.#pendingBytes > CONGESTED_BYTES;
  }

  get(key: string): Uint8Array | undefined {
    if (this.#pending.has(key)) return this.#pending.get(key);
    return this.#writing?.has(key) ? this.#writing.get(key) : this.#disk?.get(key);
  }

  /** Sees only what is on disk. */
  range(prefix: string): Iterable<readonly [string, Uint8Array]> {
    return this.#disk?.range(prefix) ?? [];
  }

  /** An undefined value deletes the key. */
  set(key: string, value: Uint8Array | undefined): void {
    this.#pending.set(key, value);
    this.#pendingBytes += value?.length ?? 0;
    this.#flushLater();
  }

  markDirty(subject: Checkpointed): void {
    this.#dirty.add(subject);
    this.#flushLater();
  }

  /** Someone is waiting for what has been set. */
  hurry(): void {
    if (this.#urgent) return;
    this.#urgent = true;
    this.#clock.atTurnEnd(() => this.trouble === undefined && this.#flush());
  }

  /** Resolves once all that has been set is on disk. */
  flushed(): Promise<void> {
    if (this.trouble !== undefined) return Promise.reject(new StoreError(this.trouble));
    this.hurry();
    return this.#wait();
  }

  /** Like `flushed`, but a disk that has failed gets another try at once. */
  flushedAtLast(): Promise<void> {
    if (this.trouble === undefined || this.#disk === undefined || this.#writing) return this.flushed();
    const flushed = this.#wait();
    this.#flush();
    return flushed;
  }

  stop(): void {
    this.#stopped = true;
    this.#watch?.cancel();
    this.#lazyTimer?.cancel();
  }

  #wait(): Promise<void> {
    return new Promise((resolve, reject) => this.#waiters.push((error) => (error ? reject(error) : resolve())));
  }

  #flushLater(): void {
    if (this.#stopped) return;
    this.#lazyTimer ??= this.#clock.after(LAZY_MS, () => {
      this.#lazyTimer = undefined;
      this.hurry();
    });
  }

  #flush(): void {
    if (this.#disk === undefined || this.#writing || this.#stopped) return;
    const dirty = this.#dirty;
    for (const subject of dirty) subject.checkpoint();
    const [batch, bytes] = [this.#pending, this.#pendingBytes];
    [this.#pending, this.#pendingBytes, this.#dirty] = [new Map(), 0, new Set()];
    this.#writingWaiters = this.#waiters.splice(0);
    this.#writing = batch;
    this.#urgent = false;
    this.#watchesWhileWriting = 0;
    this.#watch ??= this.#clock.every(WATCH_MS, () => this.#look());

    const written = batch.size === 0 ? Promise.resolve() : this.#disk.write([...batch]);
    written.then(
      () => {
        this.#writing = undefined;
        if (this.trouble !== undefined) this.#log.info({}, 'The local store takes writes again');
        this.trouble = undefined;
        for (const subject of dirty) subject.checkpointed();
        for (const waiter of this.#writingWaiters.splice(0)) waiter();
        if (this.#urgent) this.#flush();
      },
      (error: unknown) => {
        this.#writing = undefined;
        for (const [key, value] of batch) if (!this.#pending.has(key)) this.#pending.set(key, value);
        this.#pendingBytes += bytes;
        for (const subject of dirty) this.#dirty.add(subject);
        this.#fail(messageOf(error));
      },
    );
  }

  /** Counts looks rather than time, so that our own stall is not held against the disk. */
  #look(): void {
    if (this.#writing === undefined) {
      if (this.trouble !== undefined) this.#flush();
    } else if (++this.#watchesWhileWriting === STALLED_WATCHES) {
      this.#fail(`its disk has not answered for ${(STALLED_WATCHES * WATCH_MS) / 1000} s.`);
    }
  }

  #fail(cause: string): void {
    if (this.trouble === undefined) this.#log.error({ cause }, 'The local store takes no writes');
    this.trouble = this.#describe(cause);
    for (const waiter of [...this.#writingWaiters.splice(0), ...this.#waiters.splice(0)])
      waiter(new StoreError(this.trouble));
  }

  #describe(cause: string): string {
    return `The local store of '${this.#name}' takes no writes: ${cause}`;
  }
}
