import { tagOf, WireType } from '../../../proto/wire/reader.ts';
import type { MessageType } from '../plan/plan.ts';
import { type Cursor, Malformed } from './cursor.ts';

export const TYPE_NAME = tagOf(16, WireType.delimited);
export const MESSAGE = tagOf(17, WireType.delimited);
export const TYPE_ID = tagOf(19, WireType.varint);

/** Finds the message inside a WrappedMessage, if it is of one type. */
export class Unwrapper {
  /** Where the message lies, once `holdsType` has said yes. */
  start = 0;
  end = 0;
  readonly #name: Buffer;
  readonly #id: number;
  /** How standard encoders begin an entry of this type: everything before the message's length. */
  readonly #usualStart: Uint8Array;

  constructor({ name, id }: MessageType) {
    this.#name = Buffer.from(name);
    this.#id = id ?? -1;
    const type =
      id === undefined
        ? [...varint(TYPE_NAME), ...varint(this.#name.length), ...this.#name]
        : [...varint(TYPE_ID), ...varint(id)];
    this.#usualStart = Uint8Array.from([...type, ...varint(MESSAGE)]);
  }

  /** Throws `Malformed` only for an entry that has named this type. */
  holdsType(cursor: Cursor, end: number): boolean {
    const start = cursor.position;
    if (passes(cursor, this.#usualStart, end)) {
      this.end = cursor.delimitedEnd(end);
      this.start = cursor.position;
      if (this.end === end) return true;
      cursor.position = start;
    }
    return this.#parse(cursor, end);
  }

  #parse(cursor: Cursor, end: number): boolean {
    let named = false;
    this.start = this.end = 0;
    try {
      while (cursor.position < end) {
        const tag = cursor.uint32(end);
        if (tag === MESSAGE) {
          this.end = cursor.delimitedEnd(end);
          this.start = cursor.position;
          cursor.position = this.end;
        } else if (tag === TYPE_NAME || tag === TYPE_ID) {
          named = tag === TYPE_NAME ? this.#readsName(cursor, end) : cursor.uint32(end) === this.#id;
          if (!named) return false;
        } else if (named) cursor.skip(tag, end);
        else return false;
      }
    } catch (error) {
      if (named || !(error instanceof Malformed)) throw error;
    }
    return named;
  }

  #readsName(cursor: Cursor, end: number): boolean {
    return cursor.uint32(end) === this.#name.length && passes(cursor, this.#name, end);
  }
}

/** Moves the cursor past the expected bytes, if they come next. */
function passes(cursor: Cursor, expected: Uint8Array, end: number): boolean {
  const { bytes, position } = cursor;
  const { length } = expected;
  if (length > end - position) return false;
  for (let i = 0; i < length; i++) if (bytes[position + i] !== expected[i]) return false;
  cursor.position = position + length;
  return true;
}

export function varint(value: number): number[] {
  return value < 0x80 ? [value] : [(value & 0x7f) | 0x80, ...varint(value >>> 7)];
}
