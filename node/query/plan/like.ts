import type { Value } from '../value.ts';

/** One byte of the pattern, `_` or `%`. */
export type LikePart = number | 'one' | 'any';

/**
 * Splits a pattern into parts, or returns undefined if it ends in its escape character. `encode` is given the text
 * between the wildcards.
 */
export function likeParts(
  pattern: string,
  escapeCharacter: string,
  encode: (text: string) => Uint8Array = Buffer.from,
): LikePart[] | undefined {
  const parts: LikePart[] = [];
  let text = '';
  const endText = (): void => {
    if (text !== '') for (const byte of encode(text)) parts.push(byte);
    text = '';
  };
  let escaped = false;
  for (const character of pattern) {
    if (!escaped && character === escapeCharacter) {
      escaped = true;
      continue;
    }
    if (!escaped && (character === '%' || character === '_')) {
      endText();
      parts.push(character === '%' ? 'any' : 'one');
    } else text += character;
    escaped = false;
  }
  endText();
  return escaped ? undefined : parts;
}

/**
 * Matches UTF-8 bytes against a LIKE pattern in one pass, by running its automaton in the bits of a few words
 * (shift-and). Bit i is set when the text so far matches the pattern's first i positions. `%` lets a bit stay on any
 * byte. `_` advances on the first byte of a character and stays on the rest, so it takes exactly one code point.
 */
export class LikePattern {
  readonly #words: number;
  /** For each byte, the bits that it can set by advancing. */
  readonly #advances: Int32Array;
  /** The bits that survive a character's first byte, then those that survive a continuation byte. */
  readonly #stays: Int32Array;
  readonly #state: Int32Array;
  readonly #acceptBit: number;
  /** The accepting bit if the pattern ends in `%`, since the rest of the text then does not matter. */
  readonly #settledBit: number;

  constructor(parts: readonly LikePart[]) {
    const positions = parts.filter((part) => part !== 'any').length;
    const words = (positions >>> 5) + 1;
    this.#words = words;
    this.#advances = new Int32Array(256 * words);
    this.#stays = new Int32Array(2 * words);
    this.#state = new Int32Array(words);
    this.#acceptBit = 1 << (positions & 31);
    this.#settledBit = parts.at(-1) === 'any' ? this.#acceptBit : 0;

    let position = 0;
    const set = (table: Int32Array, row: number): void => {
      table[row * words + (position >>> 5)]! |= 1 << (position & 31);
    };
    for (const part of parts) {
      if (part === 'any') set(this.#stays, 0);
      else position++;
      if (typeof part === 'number') set(this.#advances, part);
      else set(this.#stays, 1);
      if (part !== 'one') continue;
      for (let byte = 0; byte < 256; byte++) if (!continues(byte)) set(this.#advances, byte);
    }
  }

  /** About how many nanoseconds a byte of text takes. */
  get weight(): number {
    return 3 * this.#words;
  }

  matches({ bytes, start, end }: Value): boolean {
    const words = this.#words;
    const advances = this.#advances;
    const stays = this.#stays;
    const state = this.#state;
    for (let word = 0; word < words; word++) state[word] = word === 0 ? 1 : 0;
    for (let at = start; at < end && (state[words - 1]! & this.#settledBit) === 0; at++) {
      const byte = bytes[at]!;
      const stayRow = continues(byte) ? words : 0;
      let carry = 0;
      let alive = 0;
      for (let word = 0; word < words; word++) {
        const bits = state[word]!;
        const next = (((bits << 1) | carry) & advances[byte * words + word]!) | (bits & stays[stayRow + word]!);
        carry = bits >>> 31;
        state[word] = next;
        alive |= next;
      }
      if (alive === 0) return false;
    }
    return (state[words - 1]! & this.#acceptBit) !== 0;
  }
}

function continues(byte: number): boolean {
  return (byte & 0xc0) === 0x80;
}
