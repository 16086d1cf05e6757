import assert from 'node:assert/strict';
import { InvalidArgumentError, LimitExceededError } from '../../proto/errors.ts';
import type { SeededRandom } from '../simulation/world/random.ts';
import { mutateProtobuf } from './mutation/protobuf.ts';
import type { Entry } from './target.ts';

/** To compare more would cost many times the reading, and count against the reader's bounds. */
const COMPARED_BYTES = 64 * 1024;

export interface Codec<T> {
  draw(random: SeededRandom): T;
  write(value: T): Uint8Array;
  read(bytes: Uint8Array): T;
  /** Protobuf's, by default. */
  mutate?(bytes: Uint8Array, random: SeededRandom): Uint8Array;
  /** False for what a reader lets pass and no writer is ever given. */
  writable?(value: T): boolean;
}

/** Writes a valid value, damages the bytes and reads them. What is read has to survive being written and read again. */
export function codec<T>(name: string, { draw, write, read, mutate = mutateProtobuf, writable }: Codec<T>): Entry {
  return {
    name,
    draw: (random) => mutate(write(draw(random)), random),
    parse: read,
    refusals: [InvalidArgumentError, LimitExceededError],
    check(value: T, bytes: Uint8Array) {
      if (bytes.length > COMPARED_BYTES) return;
      if (isExact(value) && (writable?.(value) ?? true)) assert.deepEqual(read(write(value)), value);
    },
  };
}

/** Readers round a number above 2^53, and writers take none. */
function isExact(value: unknown): boolean {
  if (typeof value === 'number') return Number.isSafeInteger(value) && value >= 0;
  if (typeof value !== 'object' || value === null || value instanceof Uint8Array) return true;
  return (value instanceof Map ? [...value.values()] : Object.values(value)).every(isExact);
}

export const drawNumber = (random: SeededRandom): number => Math.floor(2 ** (52 * random.next() ** 3)) - 1;
export const drawBytes = (random: SeededRandom): Uint8Array => random.bytes(random.pick([0, 1, 5, 16, 130]));
export const drawName = (random: SeededRandom): string => random.pick(['a', 'books', 'größe 😀', '__proto__']);

export function drawList<T>(random: SeededRandom, draw: (random: SeededRandom) => T): T[] {
  return Array.from({ length: random.int(0, 4) }, () => draw(random));
}

export function drawNumbers(random: SeededRandom, ...names: string[]): Record<string, number> {
  return Object.fromEntries(names.map((name) => [name, random.chance(0.3) ? 0 : drawNumber(random)]));
}
