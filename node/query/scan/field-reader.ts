import type { FieldTerm } from '../plan/plan.ts';
import type { ValueTest } from '../plan/predicates.ts';
import { Value } from '../value.ts';

/** A register, and what fills it if `load` does not. */
export interface Reading {
  readonly value: Value;
  readonly fill: (() => void) | undefined;
}

/** Finds what is stored at the ends of paths, in one message or JSON object after another. It converts nothing. */
export interface FieldReader {
  /** Returns false if the bytes are something without fields. Throws `Malformed`, as do the functions below. */
  load(bytes: Buffer, start: number, end: number): boolean;
  /** Returns a function that tells whether any of the term's values passes. An empty list is one null. */
  some(term: FieldTerm, test: ValueTest): () => boolean;
  /** For a term that is not repeated. */
  one(term: FieldTerm): Reading;
}

/** `some`, over the values that the query sees. */
export function someConverted(reader: FieldReader, term: FieldTerm, test: ValueTest): () => boolean {
  const { convert } = term;
  if (!convert) return reader.some(term, test);
  const value = new Value();
  return reader.some(term, (stored) => {
    convert(stored, value);
    return test(value);
  });
}

/** `one`, for the value that the query sees. */
export function oneConverted(reader: FieldReader, term: FieldTerm): Reading {
  const { convert } = term;
  const stored = reader.one(term);
  if (!convert) return stored;
  const value = new Value();
  const fill = (): void => {
    stored.fill?.();
    convert(stored.value, value);
  };
  return { value, fill };
}
