import type { Value } from '../query/value.ts';

export type NumberArray = Uint8Array | Uint16Array | Int32Array | Float32Array | Float64Array;

/** All that the index of one field holds for one run. Nothing else is measured, or written to disk. */
export type Arrays = Readonly<Record<string, NumberArray>>;

/** Takes in the values of one field, in ascending order of document. The value's bytes are only lent. */
export interface FieldBuilder<Built extends Arrays = Arrays> {
  /** Called for each of a document's values, with one null if it has none, or not at all if it is of another type. */
  add(doc: number, value: Value): void;
  /** Every document is below `size`. Yields about every millisecond. */
  finish(size: number): Generator<void, Built>;
}
