import { InvalidArgumentError, InvalidQueryError } from '../errors.ts';
import type { QueryRow } from '../query.ts';
import { UnknownTypeError, unmarshal } from '../values/marshal.ts';
import { MarshallerError, quoted } from '../values/value-errors.ts';
import { SchemaSet } from './schema-set.ts';

/** A schema can be changed by force or by removing it first, so it is the first suspect when an entry disagrees. */
export const SUSPECT_THE_SCHEMA =
  "If a field's type was changed after the entry was written, restore the schema. If not, the entry is at fault";

/**
 * Decodes a query's hit with `read`. A scan looks only at the fields that the query names, so an entry's other fields
 * may turn out not to fit the schema as late as this.
 */
export function readHit<T>({ key }: QueryRow, read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof InvalidArgumentError) || error instanceof UnknownTypeError) throw error;
    if (error instanceof MarshallerError) throw error;
    const subject = key.length === 0 ? 'An entry' : `The entry with key ${describeKey(key)}`;
    const advice = `${SUSPECT_THE_SCHEMA}. Replace or remove the entry.`;
    throw new InvalidQueryError(`${subject} cannot be read. ${error.message} ${advice}`, { cause: error });
  }
}

export function describeKey(bytes: Uint8Array): string {
  try {
    const key = unmarshal(bytes, SchemaSet.empty);
    if (typeof key !== 'object') return typeof key === 'string' ? quoted(key) : String(key);
  } catch {
    // A key that needs a schema is shown as its bytes, like any structured one.
  }
  return `${quoted(Buffer.from(bytes).toString('hex'))} (in hex)`;
}
