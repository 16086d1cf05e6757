import { int32At } from '../../proto/key-hash.ts';

/** A cache's secret hash key: two 32-bit words. */
export type HashSeed = readonly [number, number];

/** HalfSipHash-1-3, cut to 31 bits. Without the seed, nobody can choose keys that collide. */
export function seededHash(seed: HashSeed, key: Uint8Array): number {
  let v0 = seed[0] | 0;
  let v1 = seed[1] | 0;
  let v2 = v0 ^ 0x6c796765;
  let v3 = v1 ^ 0x74656462;
  const wholeWords = key.length >>> 2;

  // One round for each word, the last of which holds the leftover bytes and the length; then three to finish.
  for (let round = 0; round < wholeWords + 4; round++) {
    let word = 0;
    if (round < wholeWords) {
      word = int32At(key, 4 * round);
    } else if (round === wholeWords) {
      word = key.length << 24;
      for (let at = 4 * round; at < key.length; at++) word |= key[at]! << (8 * (at & 3));
    } else if (round === wholeWords + 1) {
      v2 ^= 0xff;
    }
    v3 ^= word;
    v0 = (v0 + v1) | 0;
    v1 = rotateLeft(v1, 5) ^ v0;
    v0 = rotateLeft(v0, 16);
    v2 = (v2 + v3) | 0;
    v3 = rotateLeft(v3, 8) ^ v2;
    v0 = (v0 + v3) | 0;
    v3 = rotateLeft(v3, 7) ^ v0;
    v2 = (v2 + v1) | 0;
    v1 = rotateLeft(v1, 13) ^ v2;
    v2 = rotateLeft(v2, 16);
    v0 ^= word;
  }
  return (v1 ^ v3) >>> 1;
}

function rotateLeft(word: number, bits: number): number {
  return (word << bits) | (word >>> (32 - bits));
}
