import { STRING_TAG } from './values/wrap.ts';

/** The settings of a cache that decide where its keys lie. */
export interface KeyLayout {
  readonly segments: number;
  readonly keyGroups?: boolean;
}

const OPEN = 0x7b;
const CLOSE = 0x7d;

/**
 * Maps a marshalled key to its segment. Key groups aside, it does so exactly as Infinispan does, so that its clients
 * route straight to the owner. The hash is a pre-final MurmurHash3 (x64) that no standard library matches;
 * `vectors/key-hash.json` pins it.
 */
export function segmentOf(key: Uint8Array, { segments, keyGroups }: KeyLayout): number {
  const hashed = keyGroups ? (groupOf(key) ?? key) : key;
  return Math.floor((keyHash(hashed) & 0x7fffffff) / segmentWidth(segments));
}

/**
 * The key's place among the numbers below 2^31, which segments divide evenly and in order. A group's keys are spread over
 * their segment's range, since a store's scan cannot end a page between equal positions.
 */
export function positionOf(key: Uint8Array, layout: KeyLayout): number {
  const own = keyHash(key) & 0x7fffffff;
  if (!layout.keyGroups || groupOf(key) === undefined) return own;
  const { from, to } = rangeOf(segmentOf(key, layout), layout.segments);
  return from + (own % (to - from));
}

export function rangeOf(segment: number, segments: number): { from: number; to: number } {
  const width = segmentWidth(segments);
  return { from: segment * width, to: Math.min((segment + 1) * width, 2 ** 31) };
}

function segmentWidth(segments: number): number {
  return Math.ceil(2 ** 31 / segments);
}

/** What a string key holds between its first `{` and the next `}`, marshalled as a key, unless that is empty. */
function groupOf(key: Uint8Array): Uint8Array | undefined {
  if (key[0] !== STRING_TAG) return undefined;
  // The text follows the tag and a varint, which can itself look like a brace.
  let text = 2;
  while (key[text - 1]! >= 0x80) text++;
  const start = key.indexOf(OPEN, text) + 1;
  const length = start === 0 ? 0 : key.indexOf(CLOSE, start) - start;
  if (length <= 0) return undefined;
  const header = [STRING_TAG];
  let rest = length;
  for (; rest >= 0x80; rest >>>= 7) header.push((rest & 0x7f) | 0x80);
  header.push(rest);
  const group = new Uint8Array(header.length + length);
  group.set(header);
  for (let at = 0; at < length; at++) group[header.length + at] = key[start + at]!;
  return group;
}

/** A 64-bit register. BigInt would allocate at every step, and this runs twice for each operation. */
class Word {
  high = 0;
  low = 0;

  set(high: number, low: number): this {
    this.high = high | 0;
    this.low = low | 0;
    return this;
  }

  xor(other: Word): this {
    return this.set(this.high ^ other.high, this.low ^ other.low);
  }

  add(other: Word): this {
    const low = (this.low >>> 0) + (other.low >>> 0);
    return this.set(this.high + other.high + (low > 0xffffffff ? 1 : 0), low);
  }

  multiply(other: Word): this {
    const low = Math.imul(this.low, other.low);
    // A double holds the product to within 2^11. With the exact low half taken off, rounding gives the high half.
    const carry = (((this.low >>> 0) * (other.low >>> 0) - (low >>> 0)) * 2 ** -32 + 0.5) | 0;
    return this.set(carry + Math.imul(this.high, other.low) + Math.imul(this.low, other.high), low);
  }

  /** For a small factor and a positive 32-bit addend. */
  multiplyAdd(factor: number, addend: number): this {
    const low = (this.low >>> 0) * factor + addend;
    return this.set(Math.imul(this.high, factor) + ((low * 2 ** -32) | 0), low);
  }

  /** For 0 < bits < 32. */
  rotateLeft(bits: number): this {
    const { high, low } = this;
    return this.set((high << bits) | (low >>> (32 - bits)), (low << bits) | (high >>> (32 - bits)));
  }

  swapHalves(): this {
    return this.set(this.low, this.high);
  }

  xorShiftRight33(): this {
    return this.set(this.high, this.low ^ (this.high >>> 1));
  }
}

const SEED = 9001;
const FINAL_1 = new Word().set(0xff51afd7, 0xed558ccd);
const FINAL_2 = new Word().set(0xc4ceb9fe, 0x1a85ec53);
const h1 = new Word();
const h2 = new Word();
const c1 = new Word();
const c2 = new Word();
const k1 = new Word();
const k2 = new Word();

export function keyHash(key: Uint8Array): number {
  h1.set(0x9368e53c, 0x2f6af274 ^ SEED);
  h2.set(0x586dcd20, 0x8f7cd3fd ^ SEED);
  c1.set(0x87c37b91, 0x114253d5);
  c2.set(0x4cf5ad43, 0x2745937f);

  let at = 0;
  for (; at + 16 <= key.length; at += 16) {
    k1.set(int32At(key, at + 4), int32At(key, at));
    k2.set(int32At(key, at + 12), int32At(key, at + 8));
    mixBlock();
  }
  if (at < key.length) {
    loadTail(k1, key, at);
    loadTail(k2, key, at + 8);
    mixBlock();
  }

  h2.low ^= key.length;
  h1.add(h2);
  h2.add(h1);
  return finalize(h1).add(finalize(h2)).high;
}

function mixBlock(): void {
  h1.xor(k1.multiply(c1).rotateLeft(23).multiply(c2)).add(h2);
  h2.swapHalves().rotateLeft(9).xor(k2.multiply(c2).rotateLeft(23).multiply(c1)).add(h1);
  h1.multiplyAdd(3, 0x52dce729);
  h2.multiplyAdd(3, 0x38495ab5);
  c1.multiplyAdd(5, 0x7b7d159c);
  c2.multiplyAdd(5, 0x6bce6396);
}

/** The original sign-extends each byte of the tail, as Java does by default. */
function loadTail(word: Word, key: Uint8Array, start: number): void {
  word.set(0, 0);
  for (let i = 0; i < 8 && start + i < key.length; i++) {
    const signed = (key[start + i]! << 24) >> 24;
    if (i < 4) word.set(word.high ^ (signed >> 31), word.low ^ (signed << (8 * i)));
    else word.high ^= signed << (8 * (i - 4));
  }
}

function finalize(word: Word): Word {
  return word.xorShiftRight33().multiply(FINAL_1).xorShiftRight33().multiply(FINAL_2).xorShiftRight33();
}

export function int32At(bytes: Uint8Array, at: number): number {
  return bytes[at]! | (bytes[at + 1]! << 8) | (bytes[at + 2]! << 16) | (bytes[at + 3]! << 24);
}
