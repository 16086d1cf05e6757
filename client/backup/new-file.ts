import { randomBytes } from 'node:crypto';
import { type FileHandle, link, lstat, open, rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { InvalidArgumentError, messageOf, NotAppliedError } from '../../proto/errors.ts';

/** A file that appears under its name whole and flushed, or not at all. Only its owner may read it. */
export class NewFile {
  bytes = 0;
  readonly #path: string;
  readonly #overwrite: boolean;
  readonly #temporary: string;
  readonly #handle: FileHandle;

  static async create(path: string, overwrite: boolean): Promise<NewFile> {
    await checkName(path, overwrite);
    const temporary = join(dirname(path), `tessera-backup-${randomBytes(6).toString('hex')}.partial`);
    const handle = await open(temporary, 'wx', 0o600).catch((error) => {
      throw unwritable(path, error);
    });
    return new NewFile(path, overwrite, temporary, handle);
  }

  private constructor(path: string, overwrite: boolean, temporary: string, handle: FileHandle) {
    this.#path = path;
    this.#overwrite = overwrite;
    this.#temporary = temporary;
    this.#handle = handle;
  }

  async append(bytes: Uint8Array): Promise<void> {
    await this.#handle.appendFile(bytes).catch(this.#fail);
    this.bytes += bytes.length;
  }

  async publish(): Promise<void> {
    await this.#handle.sync().catch(this.#fail);
    await this.#handle.close().catch(this.#fail);
    if (this.#overwrite || !(await this.#link())) {
      await checkName(this.#path, this.#overwrite);
      await rename(this.#temporary, this.#path).catch(this.#fail);
    }
    await this.discard();
    await flushFolder(dirname(this.#path));
  }

  /** Leaves a published file alone. */
  async discard(): Promise<void> {
    await this.#handle.close().catch(() => {});
    await rm(this.#temporary, { force: true }).catch(() => {});
  }

  /** Unlike a rename, a link fails if the name has been taken meanwhile. But not every file system has links. */
  #link(): Promise<boolean> {
    return link(this.#temporary, this.#path).then(
      () => true,
      () => false,
    );
  }

  readonly #fail = (error: unknown): never => {
    throw new NotAppliedError(`Cannot write '${this.#path}': ${messageOf(error)}.`, { cause: error });
  };
}

async function checkName(path: string, overwrite: boolean): Promise<void> {
  const existing = await lstat(path).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== 'ENOENT') throw unwritable(path, error);
  });
  if (!existing) return;
  if (!existing.isFile()) throw new InvalidArgumentError(`'${path}' exists and is not a regular file.`);
  if (!overwrite) throw new InvalidArgumentError(`'${path}' exists. Choose another name, or ask to overwrite it.`);
}

/** Makes the new name durable. Windows and some network file systems have no way to, and need none. */
async function flushFolder(path: string): Promise<void> {
  const folder = await open(path).catch(() => undefined);
  await folder?.sync().catch(() => {});
  await folder?.close();
}

/** The system's message would name the temporary file. */
function unwritable(path: string, error: NodeJS.ErrnoException): InvalidArgumentError {
  const cause = error.code === 'ENOENT' ? 'its folder does not exist' : error.message.replace(/, \w+ '.*/s, '');
  return new InvalidArgumentError(`Cannot write '${path}': ${cause}.`, { cause: error });
}
