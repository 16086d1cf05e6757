import assert from 'node:assert';
import { JSON_TYPE } from '../../../proto/values/wrapped.ts';
import type { EntryType, FieldTerm, Term } from '../plan/plan.ts';
import type { Source, ValueTest } from '../plan/predicates.ts';
import type { Value } from '../value.ts';
import { Cursor } from './cursor.ts';
import { type FieldReader, oneConverted, type Reading, someConverted } from './field-reader.ts';
import { JsonMessageReader } from './json-reader.ts';
import { MessageReader } from './message-reader.ts';
import { Unwrapper } from './wrapper.ts';

/** Reads the fields that a query or an index uses from one entry after another. */
export class EntryReader implements Source {
  readonly #type: EntryType;
  readonly #cursor = new Cursor();
  readonly #wrapper: Unwrapper;
  readonly #value: FieldReader;
  /** Keys are left alone until one of their fields is asked for. */
  #key: { readonly wrapper: Unwrapper; readonly reader: MessageReader } | undefined;
  readonly #fills: (() => void)[] = [];

  constructor(type: EntryType) {
    this.#type = type;
    this.#wrapper = new Unwrapper(type);
    this.#value = type.name === JSON_TYPE ? new JsonMessageReader() : new MessageReader(0);
  }

  /** The register that every `load` from now on fills with the field's value. */
  register(field: FieldTerm): Value {
    const { value, fill } = this.reading(field);
    if (fill) this.#fills.push(fill);
    return value;
  }

  /** Like `register`, but whatever takes more than loading is left to the caller, who may not need it of every entry. */
  reading(field: FieldTerm): Reading {
    return oneConverted(this.#readerOf(field), field);
  }

  some(term: Term, test: ValueTest): () => boolean {
    assert(term.kind === 'field');
    return someConverted(this.#readerOf(term), term, test);
  }

  /** Makes an entry the current one, or returns false if it is not of the query's type. Throws `Malformed`. */
  load(page: Buffer, keyStart: number, valueStart: number, valueEnd: number): boolean {
    const cursor = this.#cursor;
    const wrapper = this.#wrapper;
    cursor.bytes = page;
    cursor.position = valueStart;
    if (!wrapper.holdsType(cursor, valueEnd) || !this.#value.load(page, wrapper.start, wrapper.end)) return false;
    if (this.#key !== undefined) this.#loadKey(keyStart, valueStart);
    const fills = this.#fills;
    for (let i = 0; i < fills.length; i++) fills[i]!();
    return true;
  }

  #loadKey(start: number, end: number): void {
    const cursor = this.#cursor;
    const { wrapper, reader } = this.#key!;
    cursor.position = start;
    if (wrapper.holdsType(cursor, end)) reader.load(cursor.bytes, wrapper.start, wrapper.end);
    else reader.clear();
  }

  #readerOf({ root }: FieldTerm): FieldReader {
    if (root === 'value') return this.#value;
    assert(this.#type.key);
    this.#key ??= { wrapper: new Unwrapper(this.#type.key), reader: new MessageReader(0) };
    return this.#key.reader;
  }
}
