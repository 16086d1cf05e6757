import { NO_BYTES } from '../proto/calls/operation.ts';
import { InvalidArgumentError } from '../proto/errors.ts';
import type { SchemaSet } from '../proto/schema/schema-set.ts';
import { marshal } from '../proto/values/marshal.ts';

/** The parameters of a task or a compute function. Each goes by itself, since JSON cannot carry dates or bytes. */
export function marshalEach(params: object, schemas: SchemaSet): Map<string, Uint8Array> {
  if (typeof params !== 'object' || params === null || Symbol.iterator in params || params instanceof Date) {
    throw new InvalidArgumentError("'params' is an object with a property for each parameter, such as { amount: 5 }.");
  }
  const marshalled = new Map<string, Uint8Array>();
  for (const [name, value] of Object.entries(params)) {
    if (value !== undefined) marshalled.set(name, value === null ? NO_BYTES : marshal(value, schemas));
  }
  return marshalled;
}
