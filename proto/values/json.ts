import type { SchemaSet } from '../schema/schema-set.ts';
import { parseJson, printJson } from './exact-json.ts';
import { unwrap } from './unwrap.ts';
import { wrap } from './wrap.ts';

/**
 * Shows a WrappedMessage as JSON from which `fromJson` rebuilds it: a message with `_type` first, a scalar or enum as
 * `{"_type":"int32","_value":1}`, plain JSON as itself. A field that the schema no longer declares is left out.
 */
export function toJson(wrapped: Uint8Array, schemas: SchemaSet): string {
  const { value, label } = unwrap(wrapped, schemas, 'skip');
  return printJson(label === undefined ? value : { _type: label, _value: value });
}

/** Like `toJson`, but scalars and enums are bare. For the cells of a projection. */
export function toPlainJson(wrapped: Uint8Array, schemas: SchemaSet): string {
  return printJson(unwrap(wrapped, schemas, 'skip').value);
}

/** `_type` may stand anywhere in the outermost object. Without it, the text is a plain JSON value. */
export function fromJson(text: string, schemas: SchemaSet): Uint8Array {
  return wrap(parseJson(text), schemas, 'json');
}
