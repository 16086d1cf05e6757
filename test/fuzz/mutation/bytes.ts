import type { SeededRandom } from '../../simulation/world/random.ts';

const EDGE_BYTES = [0, 1, 2, 0x0a, 0x20, 0x7f, 0x80, 0xc0, 0xed, 0xfe, 0xff];
const MOST_BYTES = 1024 * 1024;

/** A whole number at or beside a power of two, up to 2^64. */
export function edgeNumber(random: SeededRandom): bigint {
  const bits = random.pick([0, 1, 4, 7, 8, 14, 16, 24, 30, 31, 32, 35, 53, 63, 64]);
  return BigInt.asUintN(64, 2n ** BigInt(bits) + BigInt(random.int(-2, 1)));
}

export function varint(value: bigint | number): Buffer {
  const bytes = [];
  let rest = BigInt(value);
  for (; rest >= 0x80n; rest >>= 7n) bytes.push(Number(rest & 0x7fn) | 0x80);
  return Buffer.from([...bytes, Number(rest)]);
}

/** How often to repeat a piece: mostly a few times, and now and then enough to show a cost that is not linear. */
export function repeats(random: SeededRandom, pieceLength: number, most = MOST_BYTES): number {
  const fitting = Math.max(1, Math.floor(most / Math.max(1, pieceLength)));
  return random.chance(0.05)
    ? Math.ceil(fitting ** Math.min(1, random.between(0.3, 1.2)))
    : Math.min(fitting, random.int(2, 5));
}

/** Most inputs get one change, so that they come far. Some get none. */
export function changes(random: SeededRandom): number {
  return random.pick([0, 1, 1, 1, 1, 1, 1, 1, 2, 2, 2, 4]);
}

/** One change that knows nothing of the format. */
export function changeBytes(given: Uint8Array, random: SeededRandom): Buffer {
  const bytes = Buffer.from(given);
  const at = random.int(0, Math.max(0, bytes.length - 1));
  const end = Math.min(bytes.length, at + random.pick([1, 1, 2, 4, 8, 32]));
  const replaced = (piece: ArrayLike<number>, to = end) =>
    Buffer.concat([bytes.subarray(0, at), Buffer.from(piece), bytes.subarray(to)]);
  const overwritten = (piece: ArrayLike<number>) => replaced(piece, at + piece.length);
  return random.pick([
    () => overwritten([bytes[at] ^ (1 << random.int(0, 7))]),
    () => overwritten([bytes[at] + random.pick([-1, 1])]),
    () => overwritten([random.pick(EDGE_BYTES)]),
    () => overwritten(random.bytes(end - at)),
    () => overwritten(Buffer.alloc(end - at, random.pick([0, 0x7f, 0xff]))),
    () => replaced(varint(edgeNumber(random)), at + 1),
    () => replaced(random.bytes(random.int(1, 4)), at),
    () => replaced(bytes.subarray(random.int(0, bytes.length)).subarray(0, 16)),
    () => replaced([]),
    () => replaced(Buffer.alloc((end - at) * repeats(random, end - at), end > at ? bytes.subarray(at, end) : 0)),
    () => bytes.subarray(0, at),
  ])();
}

export function mutateBytes(given: Uint8Array, random: SeededRandom): Buffer {
  let bytes: Buffer = Buffer.from(given);
  for (let left = changes(random); left > 0; left--) bytes = changeBytes(bytes, random);
  return bytes;
}
