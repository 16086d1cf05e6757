import type { Runtime } from '../../../cluster/runtime/runtime.ts';
import type { Monotonic, Timer } from '../../../proto/clock.ts';
import { messageOf } from '../../../proto/errors.ts';
import type { Slicer } from '../../slicer.ts';
import type { CacheIdentity } from '../../storage/cache-entries.ts';
import type { Roster } from '../roster.ts';
import { liveIn, type Run, type RunIndex, type Stamp } from '../run.ts';
import { claimEntries, encodeDocuments } from './documents.ts';
import { FrameReader, framed } from './frames.ts';
import { folderOf, type IndexFolders, tagOf } from './index-folders.ts';
import { decodeRun, encodeRun, readBlock } from './run-file.ts';

const RUN_FILE = /^([1-9]\d{0,14})\.run$/;
/** A disk that is full is not offered the same large run at every commit. */
const RETRY_MS = 30_000;

/**
 * The copy of one cache's index on disk: a file for each indexed run, written once and numbered in order. There is no
 * manifest, because each file is checked against the entries on its own. Any set of files, of any age, is safe.
 */
export class SavedIndex {
  readonly #cache: CacheIdentity;
  readonly #tag: string;
  readonly #folder: string;
  readonly #roster: Roster;
  readonly #folders: IndexFolders;
  readonly #slicer: Slicer;
  readonly #runtime: Runtime;
  /** The numbers of the files that may exist, and of the one that holds each run's index. */
  readonly #files = new Set<number>();
  readonly #fileOf = new WeakMap<RunIndex, number>();
  readonly #closed = new AbortController();
  #lastFile = 0;
  #registered = false;
  #timer: Timer | undefined;
  #commitWaiting = false;
  /** Set from a failure until a commit has written all that it should. */
  #retryAt: Monotonic | undefined;

  constructor(cache: CacheIdentity, roster: Roster, folders: IndexFolders, slicer: Slicer, runtime: Runtime) {
    this.#cache = cache;
    this.#tag = tagOf(cache);
    this.#folder = folderOf(cache);
    this.#roster = roster;
    this.#folders = folders;
    this.#slicer = slicer;
    this.#runtime = runtime;
  }

  /** Gives the restored entries their saved documents. The files that this leaves unused go at the first commit. */
  async takeUp(): Promise<void> {
    const faults: string[] = [];
    const noting = (path: string) => (error: unknown) => void faults.push(`${path}: ${messageOf(error)}`);
    const names = (await this.#folders.files.list(this.#folder).catch(noting(this.#folder))) ?? [];
    const files = names.flatMap((name) => RUN_FILE.exec(name)?.slice(1) ?? []).map(Number);
    // The newest first: a crash in a commit leaves a merged run beside its sources.
    for (const file of files.sort((a, b) => b - a)) {
      this.#files.add(file);
      this.#lastFile = Math.max(this.#lastFile, file);
      await this.#read(file).catch(noting(this.#pathOf(file)));
      if (this.#closed.signal.aborted) return;
    }
    const { log } = this.#runtime;
    const cache = this.#cache.definition.name;
    const indexed = liveIn(this.#roster.runs.filter(({ index }) => index));
    const backlog = liveIn(this.#roster.runs) - indexed;
    if (faults.length === 0) log.info({ cache, indexed, backlog }, 'Took up the index on disk');
    else log.warn({ cache, indexed, backlog, files: faults.length, cause: faults[0] }, 'Discarded index files');
  }

  /** Removes the files, whether or not they have been read. */
  discard(): Promise<void> {
    return this.#folders.remove(this.#cache);
  }

  start(): void {
    this.#timer = this.#runtime.clock.every(this.#cache.definition.indexing!.commitInterval!, () => this.commit());
  }

  /** Has the files follow the roster, when their turn comes. Before `start` they are left as they were found. */
  commit(): void {
    if (this.#timer === undefined || this.#commitWaiting) return;
    this.#commitWaiting = true;
    void this.#folders.inTurn(() => {
      this.#commitWaiting = false;
      return this.#commit();
    });
  }

  /** Asks for a last commit, for which even a disk that has failed gets another try. */
  stop(): void {
    this.#retryAt &&= this.#runtime.clock.now();
    this.commit();
    if (this.#timer) this.#timer.cancel();
    else this.close();
  }

  /** Gives up what it is reading or writing. */
  close(): void {
    this.#timer?.cancel();
    this.#closed.abort();
  }

  erase(): void {
    this.close();
    void this.#folders.inTurn(() => this.discard());
  }

  async #read(file: number): Promise<void> {
    const { signal } = this.#closed;
    const reader = new FrameReader(this.#folders.files, this.#pathOf(file), signal);
    const { size, bytes, index } = await decodeRun(this.#tag, reader);
    // If the rest of the file is bad, the run stays without an index, and its entries are backlog as before.
    const run = this.#roster.draft(size);
    run.bytes = bytes;
    while (run.size < size) await this.#slicer.run(claimEntries(this.#roster, run, await readBlock(reader)), signal);
    run.index = index;
    this.#fileOf.set(index, file);
  }

  async #commit(): Promise<void> {
    if (this.#closed.signal.aborted) return;
    const since = this.#roster.now;
    const runs = this.#roster.runs.flatMap((run) => (run.index ? [{ run, index: run.index }] : []));
    const unsaved = runs.filter(({ index }) => !this.#fileOf.has(index));
    if (unsaved.length > 0 && this.#runtime.clock.now() >= (this.#retryAt ?? -Infinity)) {
      try {
        for (const { run, index } of unsaved) await this.#write(run, index, since);
        this.#recovered();
      } catch (error) {
        if (this.#closed.signal.aborted) return;
        this.#failed(error);
      }
    }
    // Only now, so that a crash finds a merged run or its sources. After a failure, it makes room.
    const wanted = new Set(runs.map(({ index }) => this.#fileOf.get(index)));
    for (const file of this.#files) if (!wanted.has(file)) await this.#remove(file);
  }

  async #write(run: Run, index: RunIndex, since: Stamp): Promise<void> {
    if (!this.#registered) await this.#folders.register(this.#cache);
    this.#registered = true;
    const file = ++this.#lastFile;
    this.#files.add(file);
    const documents = encodeDocuments(this.#roster, run, since, this.#slicer, this.#closed.signal);
    const content = encodeRun(this.#tag, { size: run.size, bytes: run.bytes, index }, documents);
    await this.#folders.files.write(this.#pathOf(file), framed(content));
    this.#fileOf.set(index, file);
  }

  /** A file that will not go does no harm, and the next start finds it again. */
  async #remove(file: number): Promise<void> {
    this.#files.delete(file);
    await this.#folders.files.remove(this.#pathOf(file)).catch(() => {});
  }

  #failed(error: unknown): void {
    const fields = { cache: this.#cache.definition.name, cause: messageOf(error) };
    if (this.#retryAt === undefined) this.#runtime.log.warn(fields, 'Cannot save an index, which goes on in memory');
    this.#retryAt = this.#runtime.clock.now() + RETRY_MS;
  }

  #recovered(): void {
    const cache = this.#cache.definition.name;
    if (this.#retryAt !== undefined) this.#runtime.log.info({ cache }, 'An index is saved again');
    this.#retryAt = undefined;
  }

  #pathOf(file: number): string {
    return `${this.#folder}/${file}.run`;
  }
}
