import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { keyHash, positionOf, rangeOf, segmentOf } from '../../../proto/key-hash.ts';

const u64 = (value: bigint) => BigInt.asUintN(64, value);
const rotl = (value: bigint, bits: bigint) => u64((u64(value) << bits) | (u64(value) >> (64n - bits)));

function fmix(value: bigint) {
  let k = u64(value);
  for (const factor of [0xff51afd7ed558ccdn, 0xc4ceb9fe1a85ec53n]) k = u64((k ^ (k >> 33n)) * factor);
  return k ^ (k >> 33n);
}

/** The hash in plain 64-bit arithmetic. */
function plainHash(key: Buffer) {
  let [h1, h2] = [0x9368e53c2f6af274n ^ 9001n, 0x586dcd208f7cd3fdn ^ 9001n];
  let [c1, c2] = [0x87c37b91114253d5n, 0x4cf5ad432745937fn];
  for (let at = 0; at < key.length; at += 16) {
    const whole = at + 16 <= key.length;
    const k = [0n, 0n];
    for (let i = 0; i < 16 && at + i < key.length; i++) {
      k[i >> 3] ^= BigInt(whole ? key[at + i] : key.readInt8(at + i)) << BigInt(8 * (i & 7));
    }
    h1 = u64((h1 ^ (rotl(k[0] * c1, 23n) * c2)) + h2);
    h2 = u64((rotl(h2, 41n) ^ (rotl(k[1] * c2, 23n) * c1)) + h1);
    [h1, h2] = [u64(3n * h1 + 0x52dce729n), u64(3n * h2 + 0x38495ab5n)];
    [c1, c2] = [u64(5n * c1 + 0x7b7d159cn), u64(5n * c2 + 0x6bce6396n)];
  }
  h2 ^= BigInt(key.length);
  h1 += h2;
  h2 += h1;
  return Number(BigInt.asIntN(32, (fmix(h1) + fmix(h2)) >> 32n));
}

test.each([
  ['4a036b6579', -1447168164, 83],
  ['4a02c3a9', -749205699, 166],
])("the key %s has Infinispan's hash and segment", (hex, hash, segment) => {
  const key = Buffer.from(hex, 'hex');
  expect([keyHash(key), plainHash(key), segmentOf(key, { segments: 256 })]).toEqual([hash, hash, segment]);
});

test('the published vectors hold', () => {
  const { vectors } = JSON.parse(readFileSync('proto/vectors/key-hash.json', 'utf8'));
  expect(vectors.length).toBeGreaterThan(30);
  for (const { hex, hash, segments } of vectors) {
    const key = Buffer.from(hex, 'hex');
    expect([keyHash(key), plainHash(key)]).toEqual([hash, hash]);
    for (const [count, segment] of Object.entries(segments))
      expect(segmentOf(key, { segments: Number(count) })).toBe(segment);
  }
});

test('any key hashes as it does in plain 64-bit arithmetic, to a segment that exists', () => {
  const byte = fc.oneof(fc.nat(255), fc.constantFrom(0, 0x7f, 0x80, 0xff));
  fc.assert(
    fc.property(fc.array(byte, { maxLength: 80, size: 'max' }), fc.integer({ min: 1, max: 4096 }), (bytes, count) => {
      const key = Buffer.from(bytes);
      return keyHash(key) === plainHash(key) && segmentOf(key, { segments: count }) < count;
    }),
    { seed: 9001, numRuns: 3000 },
  );
});

function stringKey(text: string) {
  const bytes = Buffer.from(text);
  const length = bytes.length < 128 ? [bytes.length] : [(bytes.length & 127) | 128, bytes.length >> 7];
  return Buffer.from([0x4a, ...length, ...bytes]);
}

test('the published vectors of key groups hold', () => {
  const { vectors } = JSON.parse(readFileSync('proto/vectors/key-groups.json', 'utf8'));
  expect(vectors.length).toBeGreaterThan(10);
  for (const { hex, group, segments } of vectors) {
    const key = Buffer.from(hex, 'hex');
    for (const [count, segment] of Object.entries(segments)) {
      const layout = { segments: Number(count) };
      expect(segmentOf(key, { ...layout, keyGroups: true })).toBe(segment);
      expect(segmentOf(group === null ? key : stringKey(group), layout)).toBe(segment);
    }
  }
});

test('a key lies where its group does, at a position inside that segment, and only with the setting', () => {
  const text = fc.array(fc.constantFrom('{', '}', 'a', 'é', 'x'.repeat(61)), { maxLength: 9 });
  fc.assert(
    fc.property(text, fc.integer({ min: 1, max: 4096 }), (pieces, segments) => {
      const key = stringKey(pieces.join(''));
      const group = /^[^{]*\{([^}]+)\}/.exec(pieces.join(''))?.[1];
      const grouped = { segments, keyGroups: true };
      expect(segmentOf(key, grouped)).toBe(segmentOf(group ? stringKey(group) : key, { segments }));
      const { from, to } = rangeOf(segmentOf(key, grouped), segments);
      expect(positionOf(key, grouped)).toSatisfy((position) => position >= from && position < to);
      expect(positionOf(key, { segments })).toBe(plainHash(key) & 0x7fffffff);
    }),
    { seed: 9001, numRuns: 1000 },
  );
});

test("a group's keys have positions of their own", () => {
  const layout = { segments: 256, keyGroups: true };
  const positions = Array.from({ length: 1000 }, (_, n) => positionOf(stringKey(`{g}${n}`), layout));
  expect(new Set(positions).size).toBeGreaterThan(995);
});
