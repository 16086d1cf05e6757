import { closeSync, fstatSync, openSync, readSync, type Stats, statSync } from 'node:fs';
import { messageOf } from '../../../proto/errors.ts';
import { Cursor } from './cursor.ts';
import { decode, detectEncoding } from './encoding.ts';
import { Flaw } from './rows.ts';

const CHUNK_BYTES = 64 * 1024;
const NOT_REREADABLE =
  'A pipe or device cannot be loaded, as the data is checked before it is read again to be written.';

/** An open file that is read several times, and must be the same each time. */
export class TextFile {
  readonly path: string;
  readonly #descriptor: number;
  readonly #opened: Stats;
  readonly #encoding: string | undefined;
  #position = 0;

  constructor(path: string, encoding: string | undefined) {
    this.path = path;
    this.#descriptor = openRegularFile(path);
    this.#opened = fstatSync(this.#descriptor);
    this.#encoding = encoding;
  }

  get size(): number {
    return this.#opened.size;
  }

  /** How many bytes the latest reading has taken. */
  get position(): number {
    return this.#position;
  }

  /** Starts at the top. */
  read(): Cursor {
    return new Cursor(decode(this.#chunks(), detectEncoding(this.#chunkAt(0), this.#encoding)));
  }

  close(): void {
    closeSync(this.#descriptor);
  }

  *#chunks(): Generator<Buffer> {
    for (let position = 0; position < this.#opened.size; position += CHUNK_BYTES) yield this.#chunkAt(position);
  }

  #chunkAt(position: number): Buffer {
    const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
    const length = readSync(this.#descriptor, chunk, 0, CHUNK_BYTES, position);
    const { size, mtimeMs } = fstatSync(this.#descriptor);
    if (size !== this.#opened.size || mtimeMs !== this.#opened.mtimeMs) {
      throw new Flaw(undefined, 'The file changed while it was being read. Load it once it is complete.');
    }
    this.#position = position + length;
    return chunk.subarray(0, length);
  }
}

function openRegularFile(path: string): number {
  let stats: Stats | undefined;
  try {
    // Opening a named pipe would wait for a writer, so look first.
    stats = statSync(path, { throwIfNoEntry: false });
    if (stats?.isFile()) return openSync(path, 'r');
  } catch (error) {
    throw new Flaw(undefined, `The file cannot be read (${messageOf(error)}).`);
  }
  if (stats?.isDirectory()) throw new Flaw(undefined, 'This is a folder. Name one file in it.');
  if (stats !== undefined || path === '-') throw new Flaw(undefined, `${NOT_REREADABLE} Save it to a file first.`);
  throw new Flaw(undefined, 'There is no such file.');
}
