import { WireType } from '../../../proto/wire/reader.ts';

// Protobuf, read from little-endian words of 32 bits. The length of a varint is worked out and not tested for, since
// the processor cannot guess such a branch. `| 0` spares V8 its checks for overflow.

/** How far past the end of a message these may read. */
export const OVERREAD_BYTES = 16;
/** Past the end of any page. */
const NOWHERE = 1 << 29;
/** The bit of each byte that says that another follows. */
const CONTINUATIONS = 0x80808080 | 0;

const { varint, delimited, fixed32, fixed64 } = WireType;

/** 1 or 2, for a varint that is meant to have no more. */
export function shortVarintBytes(word: number): number {
  return 1 + ((word >> 7) & 1);
}

/** The varint of one or two bytes that the word begins with. One that goes on gives 2^14 or more. */
export function shortVarint(word: number): number {
  return (word & 0x7f) | ((word >> 1) & 0x7f80 & -((word >> 7) & 1));
}

/** The varint that the word begins with, or -1 if it has more than four bytes. */
export function wordVarint(word: number): number {
  const stops = ~word & CONTINUATIONS;
  const bits = word & (stops ^ ((stops - 1) | 0));
  if (stops === 0) return -1;
  return (bits & 0x7f) | ((bits >> 1) & 0x3f80) | ((bits >> 2) & 0x1fc000) | ((bits >> 3) & 0xfe00000);
}

/** Where the value ends. That is at least 16 KiB away if it is so long, or is not valid. */
export function endOfValue(view: DataView, at: number, wireType: number): number {
  if (wireType === delimited) {
    const word = view.getInt32(at, true);
    return (at + shortVarintBytes(word) + shortVarint(word)) | 0;
  }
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
