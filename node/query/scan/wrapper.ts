import { tagOf, WireType } from '../../../proto/wire/reader.ts';
import type { EntryType } from '../plan/plan.ts';
import { type Cursor, Malformed } from './cursor.ts';

const TYPE_NAME = tagOf(16, WireType.delimited);
const MESSAGE = tagOf(17, WireType.delimited);
const TYPE_ID = tagOf(19, WireType.varint);

/** Finds the message inside a WrappedMessage, if it is of one type. */
export class Unwrapper {
  /** Where the message lies, once `holdsType` has said yes. */
  start = 0;
  end = 0;
  readonly #name: Buffer;
  readonly #id: number;

  constructor({ name, id }: EntryType) {
    this.#name = Buffer.from(name);
    this.#id = id ?? -1;
  }

  /** Bytes that go wrong before they have named the type are somebody else's, and not an error. */
  holdsType(cursor: Cursor, end: number): boolean {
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
    const name = this.#name;
    const nameEnd = cursor.delimitedEnd(end);
    const { bytes, position } = cursor;
    if (nameEnd - position !== name.length) return false;
    // Backwards, since the types in a cache tend to share their package.
    for (let i = name.length - 1; i >= 0; i--) if (bytes[position + i] !== name[i]) return false;
    cursor.position = nameEnd;
    return true;
  }
}
