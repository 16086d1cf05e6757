import type { SchemaSet } from '../schema/schema-set.ts';
import { marshallersIn } from './marshallers.ts';
import type { UnknownFields } from './message-decoder.ts';
import { unwrap } from './unwrap.ts';
import { copyOf, decodeUtf8 } from './value-reader.ts';
import { BYTES_TAG, STRING_TAG, wrap } from './wrap.ts';

export { UnknownTypeError } from './value-errors.ts';

/**
 * Encodes a value as a WrappedMessage, so that `unmarshal` gives it back as it is. Equal values give equal bytes,
 * whatever the order of their properties. The result may be a view of Node's buffer pool.
 */
export function marshal(value: unknown, schemas: SchemaSet): Uint8Array {
  return wrap(value, schemas, 'value');
}

/**
 * Encodes a key canonically. Beyond what `marshal` does, -0 is 0, and a message is written as standard encoders
 * write it: proto3 lists are packed, and empty lists, empty maps and the zeros of fields without presence are left out.
 */
export function marshalKey(key: unknown, schemas: SchemaSet): Uint8Array {
  return wrap(key, schemas, 'key');
}

/**
 * Decodes a WrappedMessage; zero bytes are null. The result never aliases `bytes`. After an `UnknownTypeError` and
 * a refresh of the schemas, pass `'skip'`: a field that is still unknown has been removed from its message.
 */
export function unmarshal(bytes: Uint8Array, schemas: SchemaSet, unknownFields: UnknownFields = 'refuse'): unknown {
  const tag = bytes[0];
  const start = tag === STRING_TAG || tag === BYTES_TAG ? payloadStart(bytes) : undefined;
  if (start === undefined) return unwrap(bytes, schemas, unknownFields, marshallersIn(schemas)).value;
  return tag === STRING_TAG ? decodeUtf8(bytes, start, bytes.length) : copyOf(bytes, start, bytes.length);
}

/** Where the contents of a one-field wrapper start, if it is whole and its length takes one byte or two. */
function payloadStart(bytes: Uint8Array): number | undefined {
  const first = bytes[1]!;
  if (first < 0x80) return first === bytes.length - 2 ? 2 : undefined;
  const second = bytes[2]!;
  return second < 0x80 && ((second << 7) | (first & 0x7f)) === bytes.length - 3 ? 3 : undefined;
}
