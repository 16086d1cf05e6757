import { isUint8Array } from 'node:util/types';
import { InvalidArgumentError, messageOf } from '../proto/errors.ts';
import { checkChoice, checkOptionNames } from '../proto/options.ts';
import type { SchemaSet } from '../proto/schema/schema-set.ts';
import { printJson } from '../proto/values/exact-json.ts';
import { fromJson } from '../proto/values/json.ts';
import { marshal, marshalKey, unmarshal } from '../proto/values/marshal.ts';
import type { UnknownFields } from '../proto/values/message-decoder.ts';
import { unwrap } from '../proto/values/unwrap.ts';
import { MarshallerError, shown } from '../proto/values/value-errors.ts';
import { describe } from '../proto/values/wrapped.ts';
import type { Format, Formats, Marshaller } from './cache-api.ts';

/**
 * Converts between what a caller handles and the WrappedMessage that is stored. Neither result shares memory with the
 * input. After an `UnknownTypeError`, it is tried once more with fresh schemas.
 */
export interface Coder {
  encode(given: unknown, schemas: SchemaSet): Uint8Array;
  decode(stored: Uint8Array, schemas: SchemaSet, unknownFields: UnknownFields): unknown;
}

type Role = 'key' | 'value';
export type Coders = Readonly<Record<Role, Coder>>;

export const PROTOBUF: Coders = {
  key: { encode: marshalKey, decode: unmarshal },
  value: { encode: marshal, decode: unmarshal },
};
const NAMED = {
  protobuf: PROTOBUF,
  json: { key: json('key'), value: json('value') },
  raw: { key: raw('key'), value: raw('value') },
};

/** What `formats` leaves out stays as it is in `base`. */
export function codersFor(formats: Formats, base = PROTOBUF): Coders {
  checkOptionNames(formats, 'format setting', ['key', 'value']);
  const { key, value } = formats;
  return {
    key: key === undefined ? base.key : coderFor(key, 'key'),
    value: value === undefined ? base.value : coderFor(value, 'value'),
  };
}

function coderFor(format: Format, role: Role): Coder {
  if (typeof format === 'string') return NAMED[checkChoice(format, 'format', ['protobuf', 'json', 'raw'])][role];
  if (typeof format?.marshal === 'function' && typeof format.unmarshal === 'function') return custom(format, role);
  throw new InvalidArgumentError(
    `The ${role} format must be 'protobuf', 'json', 'raw', or an object with marshal and unmarshal functions.`,
  );
}

function json(role: Role): Coder {
  return {
    encode(text, schemas) {
      if (typeof text !== 'string') throw misfit(role, 'json', 'JSON text', text);
      const wrapped = fromJson(text, schemas);
      // A structure can be encoded in several ways, and only the canonical one finds an entry.
      const canonical = role === 'key' && ['message', 'json'].includes(describe(wrapped));
      return canonical ? marshalKey(unwrap(wrapped, schemas, 'refuse').value, schemas) : wrapped;
    },
    decode(stored, schemas, unknownFields) {
      const { value, label } = unwrap(stored, schemas, unknownFields);
      const bare = label === undefined || (role === 'key' && label === 'string');
      return printJson(bare ? value : { _type: label, _value: value });
    },
  };
}

/** It takes only what the other formats can read back, so that no other reader meets garbage. */
function raw(role: Role): Coder {
  return {
    encode(bytes, schemas) {
      if (!isUint8Array(bytes)) throw misfit(role, 'raw', 'the bytes of a WrappedMessage', bytes);
      const copy = Buffer.from(bytes);
      if (unwrap(copy, schemas, 'skip').value === null) throw new InvalidArgumentError(`A ${role} cannot be null.`);
      return copy;
    },
    decode: (stored) => Buffer.from(stored),
  };
}

/** The marshaller's output is stored as a value of type `bytes`. */
function custom(marshaller: Marshaller, role: Role): Coder {
  const guarded = <T>(verb: string, work: () => T): T => {
    try {
      return work();
    } catch (cause) {
      throw new MarshallerError(`The marshaller could not ${verb} a ${role}: ${messageOf(cause)}`, { cause });
    }
  };
  return {
    encode(given, schemas) {
      if (given === undefined || given === null) throw new InvalidArgumentError(`A ${role} cannot be ${given}.`);
      const bytes: unknown = guarded('marshal', () => marshaller.marshal(given));
      if (isUint8Array(bytes)) return marshal(bytes, schemas);
      throw new InvalidArgumentError(`A marshaller must return a Uint8Array, not ${shown(bytes)}.`);
    },
    decode(stored, schemas) {
      const bytes = unmarshal(stored, schemas, 'skip');
      if (isUint8Array(bytes)) return guarded('unmarshal', () => marshaller.unmarshal(bytes));
      throw new InvalidArgumentError(`The stored ${role} is ${shown(bytes)}, not a marshaller's bytes.`);
    },
  };
}

function misfit(role: Role, format: string, wanted: string, given: unknown): InvalidArgumentError {
  return new InvalidArgumentError(`In the '${format}' format a ${role} is ${wanted}, not ${shown(given)}.`);
}
