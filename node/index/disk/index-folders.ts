import { createHash } from 'node:crypto';
import type { Files, Runtime } from '../../../cluster/runtime/runtime.ts';
import { messageOf } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import { asBuffer } from '../../../proto/wire/reader.ts';
import type { CacheIdentity } from '../../storage/cache-entries.ts';

const HOME = 'indexes';
const POINTER = '.path';
const TAG = /^[\w-]*-[0-9a-f]{16}$/;
/** A pointer's first line. The second is the path, and ends too, so that a torn one names no other folder. */
const POINTER_FORMAT = 'tessera index path 1\n';
const INWARD_PATH_LINE = /^(\w[\w.-]*(?:\/\w[\w.-]*)*)\n$/;
const NAME_LENGTH = 40;

/** Differs between any two caches, even those of one name in one cluster, or of one id in two. */
export function tagOf({ id, definition, hashSeed }: CacheIdentity): string {
  const digest = createHash('sha256').update(`${id} ${hashSeed}`).digest('hex');
  return `${definition.name.slice(0, NAME_LENGTH).replace(/[^\w-]/g, '_')}-${digest.slice(0, 16)}`;
}

export function folderOf(cache: CacheIdentity): string {
  return `${cache.definition.indexing!.path ?? HOME}/${tagOf(cache)}`;
}

/**
 * The folders of this node's saved indexes. Each is named by its cache's tag, and lies in `indexes` or in the cache's
 * `path`. For the latter `indexes` holds a pointer, so that the folder is found after its cache has been forgotten.
 */
export class IndexFolders {
  readonly files: Files;
  readonly #runtime: Runtime;
  #last: Promise<unknown> = Promise.resolve();

  constructor(files: Files, runtime: Runtime) {
    this.files = files;
    this.#runtime = runtime;
  }

  /** One thing at a time for all caches, which leaves the disk and the thread pool to the stores. */
  inTurn<T>(work: () => Promise<T>): Promise<T> {
    const done = this.#last.then(work);
    this.#last = done.catch(() => {});
    return done;
  }

  /** Resolves once the work that is waiting has ended, or after the timeout. */
  settle(timeoutMs: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = this.#runtime.clock.after(timeoutMs, resolve);
      void this.#last.then(() => resolve(timer.cancel()));
    });
  }

  /** Comes before the first file in the folder. A sound pointer is not written again, since a crash could tear it. */
  async register(cache: CacheIdentity): Promise<void> {
    const [{ path }, tag] = [cache.definition.indexing!, tagOf(cache)];
    if (path === undefined || path === (await this.#follow(tag).catch(() => undefined))) return;
    await this.files.write(pointerOf(tag), [Buffer.from(`${POINTER_FORMAT}${path}\n`)]);
  }

  remove(cache: CacheIdentity): Promise<void> {
    return this.#tryTo(() => this.#remove(tagOf(cache), cache.definition.indexing!.path));
  }

  /** Removes the folders of all other caches, and nothing that is not ours. */
  keepOnly(caches: readonly CacheIdentity[]): Promise<void> {
    const kept = new Set(caches.map(tagOf));
    return this.#tryTo(async () => {
      for (const name of await this.files.list(HOME)) {
        const tag = name.endsWith(POINTER) ? name.slice(0, -POINTER.length) : name;
        if (!TAG.test(tag) || kept.has(tag)) continue;
        await this.#tryTo(async () => this.#remove(tag, tag === name ? undefined : await this.#follow(tag)));
      }
    });
  }

  async #follow(tag: string): Promise<string | undefined> {
    const longest = POINTER_FORMAT.length + limits.indexPathLength + 1;
    const text = asBuffer(await this.files.read(pointerOf(tag), 0, longest)).toString();
    return text.startsWith(POINTER_FORMAT) ? INWARD_PATH_LINE.exec(text.slice(POINTER_FORMAT.length))?.[1] : undefined;
  }

  async #remove(tag: string, path = HOME): Promise<void> {
    await this.files.remove(`${path}/${tag}`);
    await this.files.remove(pointerOf(tag));
  }

  async #tryTo(removal: () => Promise<void>): Promise<void> {
    try {
      await removal();
    } catch (error) {
      this.#runtime.log.warn({ cause: messageOf(error) }, 'Failed to remove an index from the data folder');
    }
  }
}

function pointerOf(tag: string): string {
  return `${HOME}/${tag}${POINTER}`;
}
