import { limits } from './limits.ts';
import { asBuffer } from './wire/reader.ts';

/**
 * A marshalled key as text, a character for each byte, to stand for it in a Map or a Set. A key over the limit, which
 * may be too long for any string, is cut where it still differs from every valid one.
 */
export function keyName(key: Uint8Array): string {
  return asBuffer(key).toString('latin1', 0, limits.keyBytes + 1);
}

export function keyNamed(name: string): Uint8Array {
  return Buffer.from(name, 'latin1');
}
