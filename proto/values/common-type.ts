import type { ScalarType } from '../schema/scalar-types.ts';
import { tagOf } from '../wire/reader.ts';
import { type Origin, type Scalar, scalars } from './scalars.ts';
import { malformed } from './value-errors.ts';
import type { ValueReader } from './value-reader.ts';
import type { ValueWriter } from './value-writer.ts';

/**
 * A built-in message that stands for one JavaScript value. It needs no schema, and is written as ProtoStream writes it.
 * `T` is its exact content, which lies between the bytes and that value.
 */
export interface CommonType<T = unknown> {
  readonly name: string;
  readonly id?: number;
  /** Throws `Misfit`. */
  accept(input: unknown, origin: Origin): T;
  /** Writes the fields, without a length. */
  write(writer: ValueWriter, content: T): void;
  /** Reads the fields up to `end`. Throws `Misfit` for a content that is over a limit. */
  read(reader: ValueReader, end: number): T;
  /** What the user gets, and `accept` takes back. */
  present(content: T): unknown;
}

/** Reads a message of scalars into an array, by field number. */
export function readFields(
  reader: ValueReader,
  end: number,
  types: Readonly<Record<number, ScalarType>>,
): (Scalar | undefined)[] {
  const values: Scalar[] = [];
  while (reader.position < end) {
    const tag = reader.varint();
    const number = Math.floor(tag / 8);
    const type = types[number];
    if (type === undefined || tag !== tagOf(number, scalars[type].wireType)) {
      throw malformed(`field ${number} is not one that its built-in type has`);
    }
    values[number] = scalars[type].read(reader);
  }
  reader.expectEnd(end);
  return values;
}

export function writeField(writer: ValueWriter, number: number, type: ScalarType, value: Scalar): void {
  writer.uint32(tagOf(number, scalars[type].wireType));
  scalars[type].write(writer, value);
}

/** An integer that `readFields` read, or left out. */
export function integerIn(field: Scalar | undefined): bigint {
  return BigInt((field ?? 0) as number | bigint);
}
