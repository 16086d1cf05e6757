import { limits } from '../../../proto/limits.ts';
import { tagOf, WireType } from '../../../proto/wire/reader.ts';
import type { FieldTerm } from '../plan/plan.ts';
import type { ValueTest } from '../plan/predicates.ts';
import { Value } from '../value.ts';
import { Cursor, Malformed } from './cursor.ts';
import type { FieldReader, Reading } from './field-reader.ts';
import { Char, JsonCursor } from './json-cursor.ts';

const TEXT = tagOf(1, WireType.delimited);

/** Is called with the cursor before a value, or with `found` false where there is none. Returns true to stop. */
type Visitor = (found: boolean) => boolean;

/** Follows paths through the text of one JSON object after another, and builds nothing on the way. */
export class JsonReader implements FieldReader {
  readonly #depth: number;
  readonly #cursor = new JsonCursor();
  readonly #name = new Value();
  #start = 0;

  /** The first `depth` names of each term lead to the objects that it is given. */
  constructor(depth: number) {
    this.#depth = depth;
  }

  load(bytes: Buffer, start: number, end: number): boolean {
    const cursor = this.#cursor;
    cursor.bytes = bytes;
    cursor.position = start;
    cursor.end = end;
    this.#start = start;
    return cursor.peek() === Char.openObject;
  }

  /** An array stands for its elements, wherever on the path it is. */
  some(term: FieldTerm, test: ValueTest): () => boolean {
    const cursor = this.#cursor;
    const names = this.#namesOf(term);
    const value = new Value();
    const visit: Visitor = (found) => {
      if (found) cursor.read(value);
      else value.setNull();
      return test(value);
    };
    return () => {
      cursor.position = this.#start;
      return this.#walk(names, 0, 0, visit);
    };
  }

  /** What lies at the path, be it an array. If the path goes through one, an array of what `some` would see. */
  one(term: FieldTerm): Reading {
    const cursor = this.#cursor;
    const names = this.#namesOf(term);
    const value = new Value();
    const fill = (): void => {
      cursor.position = this.#start;
      let step = 0;
      let first = cursor.peek();
      while (first === Char.openObject && cursor.seek(names[step]!, this.#name) && ++step < names.length) {
        first = cursor.peek();
      }
      if (step === names.length) cursor.read(value);
      else if (first === Char.openArray) this.#gather(names, step, value);
      else value.setNull();
    };
    return { value, fill };
  }

  #namesOf({ members }: FieldTerm): Buffer[] {
    return members!.slice(this.#depth).map((name) => Buffer.from(name));
  }

  #gather(names: readonly Buffer[], step: number, into: Value): void {
    const cursor = this.#cursor;
    // The values with a comma each take less room than the array that they were found in.
    const array = Buffer.allocUnsafe(cursor.end - cursor.position);
    let length = 0;
    this.#walk(names, step, 0, (found) => {
      if (!found) return false;
      const start = cursor.position;
      cursor.skip();
      array[length] = length === 0 ? Char.openArray : Char.comma;
      length += 1 + cursor.bytes.copy(array, length + 1, start, cursor.position);
      return false;
    });
    array[length] = Char.closeArray;
    if (length === 0) into.setNull();
    else into.setComposite(array, 0, length + 1);
  }

  /** Visits what lies under `names[step]` in the value that comes next. Inside an array, it leaves the cursor after it. */
  #walk(names: readonly Buffer[], step: number, arrays: number, visit: Visitor): boolean {
    const cursor = this.#cursor;
    const first = cursor.peek();
    if (first === Char.openArray) return this.#walkArray(names, step, arrays + 1, visit);
    if (step === names.length) return visit(true);
    const start = cursor.position;
    const found = first === Char.openObject && cursor.seek(names[step]!, this.#name);
    if (found ? this.#walk(names, step + 1, arrays, visit) : visit(false)) return true;
    if (arrays > 0) {
      cursor.position = start;
      cursor.skip();
    }
    return false;
  }

  #walkArray(names: readonly Buffer[], step: number, arrays: number, visit: Visitor): boolean {
    const cursor = this.#cursor;
    if (arrays > limits.jsonDepth) throw new Malformed(`its JSON nests deeper than ${limits.jsonDepth} levels`);
    cursor.expect(Char.openArray);
    if (cursor.takes(Char.closeArray)) return visit(false);
    do {
      if (this.#walk(names, step, arrays, visit)) return true;
    } while (cursor.takes(Char.comma));
    cursor.expect(Char.closeArray);
    return false;
  }
}

/** Reads the object in a `tessera.value.v1.Json` message. */
export class JsonMessageReader extends JsonReader {
  readonly #wire = new Cursor();

  constructor() {
    super(0);
  }

  override load(bytes: Buffer, start: number, end: number): boolean {
    const wire = this.#wire;
    wire.bytes = bytes;
    wire.position = start;
    if (start === end || wire.uint32(end) !== TEXT) throw new Malformed('it has no text');
    const textEnd = wire.delimitedEnd(end);
    return super.load(bytes, wire.position, textEnd);
  }
}
