import { tagOf, WireType } from '../../../proto/wire/reader.ts';
import type { MessageType } from '../plan/plan.ts';
import { type Cursor, Malformed } from './cursor.ts';

export const TYPE_NAME = tagOf(16, WireType.delimited);
export const MESSAGE = tagOf(17, WireType.delimited);
export const TYPE_ID = tagOf(19, WireType.varint);

const usualStarts = new WeakMap<MessageType, Buffer>();

/** How standard encoders begin an entry of this type: everything before the message's length. */
export function usualStartOf(type: MessageType): Buffer {
  const known = usualStarts.get(type);
  if (known) return known;
  const name = Buffer.from(type.name);
  const naming =
    type.id === undefined
      ? [...varint(TYPE_NAME), ...varint(name.length), ...name]
      : [...varint(TYPE_ID), ...varint(type.id)];
  const start = Buffer.from(Uint8Array.from([...naming, ...varint(MESSAGE)]).buffer);
  usualStarts.set(type, start);
  return start;
}

/** Finds the message inside a WrappedMessage, if it is of one type. */
export class Unwrapper {
  /** Where the message lies, once `holdsType` has said yes. */
  start = 0;
  end = 0;
  readonly #name: Buffer;
  readonly #id: number;
  readonly #usualStart: Buffer;

  constructor(type: MessageType) {
    this.#name = Buffer.from(type.name);
    this.#id = type.id ?? -1;
    this.#usualStart = usualStartOf(type);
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
