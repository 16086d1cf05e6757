import { Encoding } from '../plan/plan.ts';
import { Value } from '../value.ts';
import { Cursor, Malformed } from './cursor.ts';
import { MESSAGE, TYPE_ID, TYPE_NAME } from './wrapper.ts';

/** Tells what a WrappedMessage says that it holds, without a schema. */
export class TypeReader {
  readonly #cursor = new Cursor();
  readonly #type = new Value();

  /** The type's name or id; null for a value that is no message. Good until the next call. */
  read(page: Buffer, start: number, end: number): Value {
    const cursor = this.#cursor;
    cursor.bytes = page;
    cursor.position = start;
    this.#type.setNull();
    try {
      let tag = cursor.uint32(end);
      for (; tag === MESSAGE; tag = cursor.uint32(end)) cursor.skip(tag, end);
      if (tag === TYPE_NAME) cursor.read(Encoding.delimited, end, this.#type);
      else if (tag === TYPE_ID) cursor.read(Encoding.uint32, end, this.#type);
    } catch (error) {
      if (!(error instanceof Malformed)) throw error;
    }
    return this.#type;
  }
}
