// The envelope of a backup file. All numbers are big-endian.
//
//   file  = magic, format (4 bytes), block…
//   block = kind (1), length (4), the length's complement (4), deflated content, checksum (32)
//
// A checksum is the SHA-256 of the one before it, or of the file's head, and of the rest of its block. So a block that
// is missing, repeated or out of place is noticed too. The complement tells a damaged length from a truncated file.
import { createHash } from 'node:crypto';
import { constants } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { promisify } from 'node:util';
import zlib from 'node:zlib';
import { InvalidArgumentError, messageOf } from '../../proto/errors.ts';
import type { NewFile } from './new-file.ts';

/** The high bit and the line end show up a transfer as text. */
const MAGIC = Buffer.from('\x89Tessera backup\r\n', 'latin1');
const FORMAT = 1;
const HEAD_BYTES = MAGIC.length + 4;
const BLOCK_HEAD_BYTES = 9;
const CHECKSUM_BYTES = 32;
/** Deflated or not. The largest block is a manifest with as many schemas, caches and regions as there can be. */
const MAX_BLOCK_BYTES = 256 * 1024 * 1024;

const deflate = promisify(zlib.deflateRaw);
const inflate = promisify(zlib.inflateRaw);

/** The manifest comes last, and marks the end. */
export const BlockKind = { entries: 1, manifest: 2 } as const;

export interface Block {
  readonly kind: number;
  readonly content: Buffer;
  /** How much of the file lies up to its end, from 0 to 1. */
  readonly fraction: number;
}

function checksumOf(...parts: Uint8Array[]): Buffer {
  return parts.reduce((hash, part) => hash.update(part), createHash('sha256')).digest();
}

export class BlockWriter {
  readonly #file: NewFile;
  #chain: Buffer;

  static async begin(file: NewFile): Promise<BlockWriter> {
    const head = Buffer.concat([MAGIC], HEAD_BYTES);
    head.writeUInt32BE(FORMAT, MAGIC.length);
    await file.append(head);
    return new BlockWriter(file, head);
  }

  private constructor(file: NewFile, head: Buffer) {
    this.#file = file;
    this.#chain = head;
  }

  async write(kind: number, content: Uint8Array): Promise<void> {
    const deflated = await deflate(content, { level: zlib.constants.Z_BEST_SPEED, chunkSize: 256 * 1024 });
    const head = Buffer.alloc(BLOCK_HEAD_BYTES);
    head[0] = kind;
    head.writeInt32BE(deflated.length, 1);
    head.writeInt32BE(~deflated.length, 5);
    this.#chain = checksumOf(this.#chain, head, deflated);
    await this.#file.append(Buffer.concat([head, deflated, this.#chain]));
  }
}

/** Can be read more than once, and reads the same file each time even if another takes its name. */
export class BlockReader {
  readonly #path: string;
  readonly #handle: FileHandle;
  readonly #size: number;

  static async open(path: string): Promise<BlockReader> {
    let handle: FileHandle | undefined;
    try {
      // Opening a pipe would otherwise wait for a writer.
      handle = await open(path, constants.O_RDONLY | constants.O_NONBLOCK);
      const stats = await handle.stat();
      if (!stats.isFile()) throw new Error('it is not a regular file');
      return new BlockReader(path, handle, stats.size);
    } catch (error) {
      await handle?.close();
      throw unreadable(path, error);
    }
  }

  private constructor(path: string, handle: FileHandle, size: number) {
    this.#path = path;
    this.#handle = handle;
    this.#size = size;
  }

  /** Yields only blocks that are intact, and ends only after the manifest. */
  async *blocks(): AsyncGenerator<Block, void> {
    let chain = await this.#head();
    for (let position = HEAD_BYTES; ; ) {
      const head = await this.#read(position, BLOCK_HEAD_BYTES);
      const [kind, length] = [head[0]!, head.readUInt32BE(1)];
      if (~length !== head.readInt32BE(5) || length > MAX_BLOCK_BYTES) {
        throw this.corrupt(`the block at byte ${position} has a damaged length`);
      }
      const rest = await this.#read(position + BLOCK_HEAD_BYTES, length + CHECKSUM_BYTES);
      const deflated = rest.subarray(0, length);
      chain = checksumOf(chain, head, deflated);
      if (!chain.equals(rest.subarray(length))) throw this.corrupt(`the block at byte ${position} fails its checksum`);
      const content = await inflate(deflated, { maxOutputLength: MAX_BLOCK_BYTES, chunkSize: 256 * 1024 }).catch(() => {
        throw this.corrupt(`the block at byte ${position} cannot be decompressed`);
      });
      position += BLOCK_HEAD_BYTES + rest.length;
      if (kind === BlockKind.manifest && position < this.#size) {
        throw this.corrupt(`it goes on after its end mark, at byte ${position}`);
      }
      yield { kind, content, fraction: position / this.#size };
      if (kind === BlockKind.manifest) return;
    }
  }

  corrupt(cause: string): InvalidArgumentError {
    return new InvalidArgumentError(`The backup '${this.#path}' is corrupt: ${cause}. Use another copy.`);
  }

  close(): Promise<void> {
    return this.#handle.close();
  }

  async #head(): Promise<Buffer> {
    if (this.#size === 0) throw new InvalidArgumentError(`'${this.#path}' is empty, and so not a Tessera backup.`);
    const start = await this.#read(0, Math.min(this.#size, MAGIC.length));
    if (!start.equals(MAGIC.subarray(0, start.length))) {
      throw new InvalidArgumentError(`'${this.#path}' is not a Tessera backup.`);
    }
    const head = await this.#read(0, HEAD_BYTES);
    const format = head.readUInt32BE(MAGIC.length);
    if (format <= FORMAT) return head;
    throw new InvalidArgumentError(
      `The backup '${this.#path}' has format ${format}, and this release knows only ${FORMAT}. Use a newer Tessera.`,
    );
  }

  async #read(position: number, length: number): Promise<Buffer> {
    const bytes = Buffer.allocUnsafe(length);
    for (let filled = 0; filled < length; ) {
      const { bytesRead } = await this.#handle
        .read(bytes, filled, length - filled, position + filled)
        .catch((error) => {
          throw unreadable(this.#path, error);
        });
      if (bytesRead === 0) {
        throw new InvalidArgumentError(
          `The backup '${this.#path}' is truncated: it stops after ${position + filled} bytes, before its end mark.`,
        );
      }
      filled += bytesRead;
    }
    return bytes;
  }
}

function unreadable(path: string, error: unknown): InvalidArgumentError {
  return new InvalidArgumentError(`Cannot read '${path}': ${messageOf(error)}.`, { cause: error });
}
