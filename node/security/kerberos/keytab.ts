import { readFile, stat } from 'node:fs/promises';
import { StartupError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';

const VERSION = 0x0502;

export interface KeytabEntry {
  /** Such as `HTTP/grid.example.com`. */
  readonly name: string;
  readonly realm: string;
  readonly type: number;
  readonly key: Buffer;
}

export async function readKeytab(path: string): Promise<KeytabEntry[]> {
  const file = await stat(path);
  if (file.isFile() && file.size <= limits.keytabBytes) return parseKeytab(await readFile(path));
  throw new StartupError(`A keytab is a file of at most ${limits.keytabBytes} bytes.`);
}

/** Reads the format that MIT, Heimdal, Active Directory and Java all write. */
export function parseKeytab(file: Buffer): KeytabEntry[] {
  const reader = new Reader(file);
  if (reader.take(2).readUInt16BE() !== VERSION) throw notKeytab();
  const entries: KeytabEntry[] = [];
  while (reader.left > 0) {
    const size = reader.take(4).readInt32BE();
    if (size === 0) break;
    // A negative size marks the hole that a removed key left.
    const record = reader.take(Math.abs(size));
    if (size > 0) entries.push(entryIn(new Reader(record)));
  }
  return entries;
}

function entryIn(reader: Reader): KeytabEntry {
  const count = reader.take(2).readUInt16BE();
  const realm = reader.counted().toString();
  const name = Array.from({ length: count }, () => reader.counted().toString()).join('/');
  // The name's type, a time and the key's version.
  reader.take(9);
  return { name, realm, type: reader.take(2).readUInt16BE(), key: reader.counted() };
}

class Reader {
  #bytes: Buffer;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  get left(): number {
    return this.#bytes.length;
  }

  take(length: number): Buffer {
    if (length > this.left) throw notKeytab();
    const taken = this.#bytes.subarray(0, length);
    this.#bytes = this.#bytes.subarray(length);
    return taken;
  }

  counted(): Buffer {
    return this.take(this.take(2).readUInt16BE());
  }
}

function notKeytab(): StartupError {
  return new StartupError('The file is not a keytab, or is cut short.');
}
