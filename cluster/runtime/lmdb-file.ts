import { closeSync, openSync, readSync, statSync } from 'node:fs';

// Offsets in version 2 of LMDB's file format, as 64-bit little-endian machines write it.
const Page = { flags: 18, pointerBytes: 20, body: 24 } as const;
const Meta = { magic: 24, version: 28, pageSize: 48, freeRoot: 88, mainRoot: 136, lastPage: 144, commit: 152 } as const;
const Item = { flags: 4, keyBytes: 6, key: 8 } as const;
const META_BYTES = 160;
const DATABASE_ROOT = 40;

const MAGIC = 0xbeefc0de;
const VERSION = 2;
const BRANCH_PAGE = 1;
const OVERFLOW_ITEM = 1;
const DATABASE_ITEM = 2;
const NO_PAGE = 2 ** 64;

type Read = (position: number, length: number) => Buffer;

/**
 * Whether pages that are in use are missing from the end of an LMDB file. LMDB maps the file, so it would find out by
 * a SIGBUS, which cannot be caught. A file that is absent, empty or laid out otherwise is left for LMDB to judge.
 */
export function isTruncated(path: string): boolean {
  const size = statSync(path, { throwIfNoEntry: false })?.size ?? 0;
  if (size === 0) return false;
  const file = openSync(path, 'r');
  try {
    return lacksPages(size, (position, length) => {
      const bytes = Buffer.alloc(length);
      readSync(file, bytes, 0, length, position);
      return bytes;
    });
  } finally {
    closeSync(file);
  }
}

function lacksPages(size: number, read: Read): boolean {
  if (size < META_BYTES) return true;
  const first = read(0, META_BYTES);
  if (first.readUInt32LE(Meta.magic) !== MAGIC || first.readUInt16LE(Meta.version) !== VERSION) return false;
  const pageSize = first.readUInt32LE(Meta.pageSize);
  const pages = Math.floor(size / pageSize);
  if (pages < 2) return true;
  const second = read(pageSize, META_BYTES);
  const meta = uint64(second, Meta.commit) > uint64(first, Meta.commit) ? second : first;
  if (uint64(meta, Meta.lastPage) < pages) return false;

  // A sound file is short too if its last pages were freed before they were ever written. Only its trees can tell.
  const reached = new Set([uint64(meta, Meta.freeRoot), uint64(meta, Meta.mainRoot)]);
  for (const number of reached) {
    if (number === NO_PAGE) continue;
    if (number >= pages) return true;
    const page = read(number * pageSize, pageSize);
    const isBranch = (page.readUInt16LE(Page.flags) & BRANCH_PAGE) !== 0;
    for (let pointer = 0; pointer < page.readUInt16LE(Page.pointerBytes); pointer += 2) {
      const item = page.subarray(Page.body + page.readUInt16LE(Page.body + pointer));
      const flags = item.readUInt16LE(Item.flags);
      const value = Item.key + item.readUInt16LE(Item.keyBytes);
      // An item begins with the number of its child in a branch, and with the length of its value in a leaf.
      if (isBranch) reached.add(item.readUIntLE(0, 6));
      else if (flags & DATABASE_ITEM) reached.add(uint64(item, value + DATABASE_ROOT));
      else if (flags & OVERFLOW_ITEM && uint64(item, value) * pageSize + Page.body + item.readUInt32LE(0) > size) {
        return true;
      }
    }
  }
  return false;
}

function uint64(bytes: Buffer, offset: number): number {
  return Number(bytes.readBigUInt64LE(offset));
}
