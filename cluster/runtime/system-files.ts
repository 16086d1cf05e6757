import { mkdir, open, readdir, rm, statfs } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { Files } from './runtime.ts';

/** Left to the stores and to Raft, which cannot do without their writes. */
const HEADROOM_BYTES = 128 * 1024 * 1024;

/** The plain files under a data folder. */
export class SystemFiles implements Files {
  readonly #root: string;
  readonly #headroom: number;

  constructor(root: string, headroom = HEADROOM_BYTES) {
    this.#root = root;
    this.#headroom = headroom;
  }

  async list(folder: string): Promise<string[]> {
    try {
      return await readdir(join(this.#root, folder));
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ENOENT') return [];
      throw error;
    }
  }

  async read(path: string, position: number, length: number): Promise<Uint8Array> {
    const file = await open(join(this.#root, path));
    try {
      const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(length), 0, length, position);
      return buffer.subarray(0, bytesRead);
    } finally {
      await file.close();
    }
  }

  async write(path: string, chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): Promise<void> {
    const target = join(this.#root, path);
    await mkdir(dirname(target), { recursive: true, mode: 0o700 });
    const file = await open(target, 'w', 0o600);
    try {
      for await (const chunk of chunks) {
        const { bavail, bsize } = await statfs(target);
        if (bavail * bsize - chunk.length < this.#headroom) {
          throw new Error(`Writing '${target}' would leave less than ${this.#headroom / 2 ** 20} MiB on its disk.`);
        }
        await file.appendFile(chunk);
      }
      await file.datasync();
    } finally {
      await file.close();
    }
  }

  remove(path: string): Promise<void> {
    return rm(join(this.#root, path), { recursive: true, force: true });
  }
}
