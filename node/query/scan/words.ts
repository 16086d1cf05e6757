import { WireType } from '../../../proto/wire/reader.ts';

// Protobuf, read from little-endian words of 32 bits. The length of a varint is worked out and not tested for, since
// the processor cannot guess such a branch. `| 0` spares V8 its checks for overflow. The loop uses nothing that is
// imported or exported, which V8 would look up each time.

/** How far past the end of a message these may read. */
export const OVERREAD_BYTES = 16;
/** Past the end of any page. */
const NOWHERE = 1 << 29;
/** The bit of each byte that says that another follows. */
const CONTINUATIONS = 0x80808080 | 0;

/** A varint of one or two bytes is below this. */
export const SHORT_VARINTS = 1 << 14;

/** What a table of shares holds for a tag that has none. */
export const Share = { unwanted: -1, faulty: -2 } as const;

const { unwanted, faulty } = Share;
const { varint, delimited, fixed32, fixed64 } = WireType;

/**
 * Takes a message, from its length to `end`, and notes where each wanted field's value begins: in `places`, at the share
 * that `shares` has for its tag, plus `row`. Of two occurrences, the last wins. Returns whether all was in order.
 */
export function locateFields(
  view: DataView,
  start: number,
  end: number,
  shares: Int32Array,
  places: Int32Array,
  row: number,
): boolean {
  let word = view.getInt32(start, true);
  let at = (start + shortVarintBytes(word)) | 0;
  if (((at + shortVarint(word)) | 0) !== end) return false;
  while (at < end) {
    word = view.getInt32(at, true);
    let tag = word & 0xff;
    at = (at + 1) | 0;
    if (tag >= 0x80) {
      if ((word & 0x8000) !== 0) return false;
      tag = shortVarint(word);
      word >>= 8;
      at = (at + 1) | 0;
    }
    const share = tag < shares.length ? shares[tag]! : unwanted;
    if (share >= 0) places[(share + row) | 0] = at;
    else if (share === faulty) return false;
    at = skip(view, at, tag & 7, word >> 8);
  }
  return at === end;
}

/** Where a value that `locateFields` has passed ends. */
export function endOfValue(view: DataView, at: number, wireType: number): number {
  return skip(view, at, wireType, view.getInt32(at, true));
}

/** 1 or 2, for a varint that is meant to have no more. */
function shortVarintBytes(word: number): number {
  return 1 + ((word >> 7) & 1);
}

/** The varint of one or two bytes that the word begins with. One that goes on gives 2^14 or more. */
function shortVarint(word: number): number {
  return (word & 0x7f) | ((word >> 1) & 0x7f80 & -((word >> 7) & 1));
}

/** The varint that the word begins with, or -1 if it has more than four bytes. */
export function wordVarint(word: number): number {
  const stops = ~word & CONTINUATIONS;
  const bits = word & (stops ^ ((stops - 1) | 0));
  if (stops === 0) return -1;
  return (bits & 0x7f) | ((bits >> 1) & 0x3f80) | ((bits >> 2) & 0x1fc000) | ((bits >> 3) & 0xfe00000);
}

/** `word` holds the value's first two bytes. The end is at least 16 KiB away if the value is so long, or is not valid. */
function skip(view: DataView, at: number, wireType: number, word: number): number {
  if (wireType === delimited) return (at + shortVarintBytes(word) + shortVarint(word)) | 0;
  if (wireType === varint) {
    const stops = ~view.getInt32(at, true) & CONTINUATIONS;
    return stops === 0 ? endOfLongVarint(view, at) : (at + 4 - (Math.clz32(stops & (-stops | 0)) >> 3)) | 0;
  }
  if (wireType === fixed64) return (at + 8) | 0;
  return wireType === fixed32 ? (at + 4) | 0 : NOWHERE;
}

function endOfLongVarint(view: DataView, start: number): number {
  for (let at = start + 4; at < start + 10; at++) if (view.getUint8(at) < 0x80) return at + 1;
  return NOWHERE;
}
