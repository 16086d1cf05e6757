// The schemas at hand may be older than a value that was written through another member.
import type { Backend } from '../../../proto/backend.ts';
import type { SchemaSet } from '../../../proto/schema/schema-set.ts';
import { UnknownTypeError, unmarshal } from '../../../proto/values/marshal.ts';
import { describe } from '../../../proto/values/wrapped.ts';

export type SchemaSource = Pick<Backend, 'schemas' | 'refreshSchemas'>;

/** Tries once more, with fresh schemas, if `encode` meets a type or field that it does not know. */
export async function encodeWithSchemas<T>(source: SchemaSource, encode: (schemas: SchemaSet) => T): Promise<T> {
  try {
    return encode(source.schemas);
  } catch (error) {
    if (error instanceof UnknownTypeError) return encode(await source.refreshSchemas());
    throw error;
  }
}

/** Schemas new enough to show these values. With older ones, JSON would silently lack a field that was just added. */
export async function schemasToShow(source: SchemaSource, values: readonly Uint8Array[]): Promise<SchemaSet> {
  const { schemas } = source;
  return values.some((value) => isUnknownTo(schemas, value)) ? source.refreshSchemas() : schemas;
}

function isUnknownTo(schemas: SchemaSet, value: Uint8Array): boolean {
  const kind = describe(value);
  if (kind !== 'message' && kind !== 'scalar') return false;
  try {
    unmarshal(value, schemas);
    return false;
  } catch (error) {
    return error instanceof UnknownTypeError;
  }
}
