import { fits64Bits, type Value } from '../value.ts';
import { Malformed } from './cursor.ts';

export const Char = {
  quote: 0x22,
  comma: 0x2c,
  minus: 0x2d,
  point: 0x2e,
  zero: 0x30,
  nine: 0x39,
  colon: 0x3a,
  openArray: 0x5b,
  backslash: 0x5c,
  closeArray: 0x5d,
  openObject: 0x7b,
  closeObject: 0x7d,
} as const;

const SPACE = 0x20;
/** So many digits are exact in a double. */
const EXACT_DIGITS = 15;
const POWERS_OF_TEN = Array.from({ length: EXACT_DIGITS + 1 }, (_, exponent) => Number(`1e${exponent}`));
const NUMBER = /^-?\d+(?:\.\d+)?(?:e[+-]?\d+)?$/i;
const SHORT_INTEGER = /^-?\d{1,20}$/;
const [TRUE, FALSE, NULL] = ['true', 'false', 'null'].map((word) => Buffer.from(word)) as [Buffer, Buffer, Buffer];

/** Reads JSON text into registers. What it skips, it checks no more than it takes to find the end. */
export class JsonCursor {
  bytes: Buffer = Buffer.alloc(0);
  position = 0;
  end = 0;

  /** Passes white space, and returns the byte that comes next. */
  peek(): number {
    const { bytes, end } = this;
    for (let at = this.position; at < end; at++) {
      const byte = bytes[at]!;
      if (byte <= SPACE) continue;
      this.position = at;
      return byte;
    }
    throw cutShort();
  }

  /** Passes the byte, if it comes next. */
  takes(byte: number): boolean {
    if (this.peek() !== byte) return false;
    this.position++;
    return true;
  }

  expect(byte: number): void {
    if (!this.takes(byte)) throw new Malformed(`its JSON lacks a ${String.fromCharCode(byte)}`);
  }

  /** Moves into the object that comes next, to the value of a member. Returns false if there is none of that name. */
  seek(name: Buffer, scratch: Value): boolean {
    this.expect(Char.openObject);
    if (this.takes(Char.closeObject)) return false;
    do {
      this.#string(scratch);
      this.expect(Char.colon);
      if (scratch.end - scratch.start === name.length && startsWith(scratch.bytes, scratch.start, name)) return true;
      this.skip();
    } while (this.takes(Char.comma));
    this.expect(Char.closeObject);
    return false;
  }

  read(into: Value): void {
    const first = this.peek();
    const start = this.position;
    if (first === Char.quote) this.#string(into);
    else if (first === Char.openObject || first === Char.openArray) {
      this.#skipComposite();
      into.setComposite(this.bytes, start, this.position);
    } else {
      this.#skipWord();
      if (first <= Char.nine) this.#number(start, into);
      else if (this.#wordIs(start, NULL)) into.setNull();
      else if (this.#wordIs(start, TRUE) || this.#wordIs(start, FALSE)) into.setBoolean(first === TRUE[0]);
      else throw notAValue();
    }
  }

  skip(): void {
    const first = this.peek();
    if (first === Char.quote) this.#skipString();
    else if (first === Char.openObject || first === Char.openArray) this.#skipComposite();
    else this.#skipWord();
  }

  #string(into: Value): void {
    if (this.peek() !== Char.quote) throw new Malformed('a member of its JSON has no name');
    const start = this.position;
    if (!this.#skipString()) {
      into.setBytes(this.bytes, start + 1, this.position - 1);
      return;
    }
    let plain: Buffer;
    try {
      plain = Buffer.from(JSON.parse(this.bytes.toString('utf8', start, this.position)));
    } catch {
      throw new Malformed('a string in its JSON has a bad escape');
    }
    into.setBytes(plain, 0, plain.length);
  }

  /** Returns whether it has escapes. */
  #skipString(): boolean {
    const { bytes, end } = this;
    let escaped = false;
    for (let at = this.position + 1; at < end; at++) {
      const byte = bytes[at];
      if (byte === Char.quote) {
        this.position = at + 1;
        return escaped;
      }
      if (byte !== Char.backslash) continue;
      escaped = true;
      at++;
    }
    throw cutShort();
  }

  #skipComposite(): void {
    const { bytes, end } = this;
    for (let depth = 0; this.position < end; ) {
      const byte = bytes[this.position];
      if (byte === Char.quote) {
        this.#skipString();
        continue;
      }
      this.position++;
      if (byte === Char.openObject || byte === Char.openArray) depth++;
      else if ((byte === Char.closeObject || byte === Char.closeArray) && --depth === 0) return;
    }
    throw cutShort();
  }

  /** A number, `true`, `false` or `null`. */
  #skipWord(): void {
    const { bytes, end } = this;
    let at = this.position;
    for (; at < end; at++) {
      const byte = bytes[at]!;
      if (byte <= SPACE || byte === Char.comma || byte === Char.closeObject || byte === Char.closeArray) break;
    }
    if (at === this.position) throw notAValue();
    this.position = at;
  }

  #wordIs(start: number, word: Buffer): boolean {
    return this.position - start === word.length && startsWith(this.bytes, start, word);
  }

  /** A quotient of two exact doubles is rounded correctly, so a short decimal needs no parser. */
  #number(start: number, into: Value): void {
    const { bytes, position: end } = this;
    const negative = bytes[start] === Char.minus;
    let significand = 0;
    let digits = 0;
    let point = -1;
    for (let at = negative ? start + 1 : start; at < end && digits <= EXACT_DIGITS; at++) {
      const byte = bytes[at]!;
      if (byte >= Char.zero && byte <= Char.nine) {
        significand = significand * 10 + (byte - Char.zero);
        digits++;
      } else if (byte === Char.point && point < 0) point = digits;
      else digits = EXACT_DIGITS + 1;
    }
    if (digits === 0 || digits > EXACT_DIGITS) setLongNumber(bytes.toString('latin1', start, end), into);
    else into.setNumber((negative ? -significand : significand) / POWERS_OF_TEN[point < 0 ? 0 : digits - point]!);
  }
}

function setLongNumber(text: string, into: Value): void {
  if (!NUMBER.test(text)) throw notAValue();
  if (SHORT_INTEGER.test(text) && fits64Bits(BigInt(text))) into.setInteger(BigInt(text));
  else into.setNumber(Number(text));
}

function startsWith(bytes: Buffer, start: number, expected: Buffer): boolean {
  for (let i = 0; i < expected.length; i++) if (bytes[start + i] !== expected[i]) return false;
  return true;
}

function cutShort(): Malformed {
  return new Malformed('its JSON is cut short');
}

function notAValue(): Malformed {
  return new Malformed('its JSON has something that is no value');
}
