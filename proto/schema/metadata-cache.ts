import { InvalidArgumentError } from '../errors.ts';
import { marshal, unmarshal } from '../values/marshal.ts';
import { SchemaSet } from './schema-set.ts';

/** Shows the schemas as a cache, under the name that Infinispan's clients know. It has one segment. */
export const METADATA_CACHE = '___protobuf_metadata';

/** After a file's name, the key of its error. Alone, the key of the names of the faulty files. */
export const ERRORS_KEY = '.errors';

/** Throws if `cache` is the metadata cache, whose entries are all that it has in common with others. */
export function refuseMetadataCache(cache: string, what: string): void {
  if (cache !== METADATA_CACHE) return;
  throw new InvalidArgumentError(
    `'${METADATA_CACHE}' holds the cluster's schemas, and ${what}. Its entries can be read, written and removed.`,
  );
}

export function wrapText(text: string): Uint8Array {
  return marshal(text, SchemaSet.empty);
}

/** The string that a key or value holds, if that is what it is. */
export function textIn(bytes: Uint8Array): string | undefined {
  try {
    const value = unmarshal(bytes, SchemaSet.empty);
    return typeof value === 'string' ? value : undefined;
  } catch {
    return undefined;
  }
}
