import type { Backend } from '../proto/backend.ts';
import type { SchemaSet } from '../proto/schema/schema-set.ts';
import { UnknownTypeError, unmarshal } from '../proto/values/marshal.ts';

/**
 * Runs `work` with the schemas at hand, and once more with fresh ones if a type was missing. It adds no promise of its
 * own to the usual case, which is on every call's path.
 */
export function withSchemas<T>(backend: Backend, work: (schemas: SchemaSet) => Promise<T>): Promise<T> {
  try {
    return work(backend.schemas);
  } catch (error) {
    return error instanceof UnknownTypeError ? backend.refreshSchemas().then(work) : Promise.reject(error);
  }
}

/** The bytes need only be valid during the call. */
export function decodeValue<T>(backend: Backend, bytes: Uint8Array): T | Promise<T> {
  try {
    return unmarshal(bytes, backend.schemas) as T;
  } catch (error) {
    if (!(error instanceof UnknownTypeError)) throw error;
    const kept = Buffer.from(bytes);
    return backend.refreshSchemas().then((schemas) => unmarshal(kept, schemas, 'skip') as T);
  }
}

/** Decodes many values with at most one refresh of the schemas. */
export async function decodeAll<T>(backend: Backend, build: (decode: (bytes: Uint8Array) => unknown) => T): Promise<T> {
  try {
    const { schemas } = backend;
    return build((bytes) => unmarshal(bytes, schemas));
  } catch (error) {
    if (!(error instanceof UnknownTypeError)) throw error;
    const schemas = await backend.refreshSchemas();
    return build((bytes) => unmarshal(bytes, schemas, 'skip'));
  }
}
