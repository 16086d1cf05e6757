// Translates between what HTTP carries and the WrappedMessages that caches hold.
import { InvalidArgumentError, TesseraError } from '../../../proto/errors.ts';
import type { SchemaSet } from '../../../proto/schema/schema-set.ts';
import { parseJson } from '../../../proto/values/exact-json.ts';
import { fromJson, toJson, toPlainJson } from '../../../proto/values/json.ts';
import { marshal, marshalKey, unmarshal } from '../../../proto/values/marshal.ts';
import { ValueReader } from '../../../proto/values/value-reader.ts';
import { describe, readWrapper } from '../../../proto/values/wrapped.ts';
import { asBuffer } from '../../../proto/wire/reader.ts';
import { HttpError, quoted } from './failures.ts';
import { BYTES, decodeText, JAVA_OBJECT, JSON_TYPE, type MediaType, PROTOSTREAM, TEXT } from './media-type.ts';

const JAVA_SCALARS = new Map([
  ['java.lang.String', 'string'],
  ['java.lang.Integer', 'int32'],
  ['java.lang.Long', 'int64'],
  ['java.lang.Float', 'float'],
  ['java.lang.Double', 'double'],
  ['java.lang.Boolean', 'bool'],
]);

/** The types in which each kind of value can be sent, the most natural first. */
const OFFERS: Readonly<Record<ReturnType<typeof describe>, readonly string[]>> = {
  string: [TEXT, JSON_TYPE, BYTES, PROTOSTREAM],
  bytes: [BYTES, JSON_TYPE, PROTOSTREAM],
  json: [JSON_TYPE, TEXT, PROTOSTREAM],
  message: [JSON_TYPE, TEXT, PROTOSTREAM],
  scalar: [JSON_TYPE, TEXT, PROTOSTREAM],
  unknown: [PROTOSTREAM],
};

export function readValue(body: Uint8Array, type: MediaType, schemas: SchemaSet): Uint8Array {
  switch (type.essence) {
    case '':
    case TEXT:
      return marshal(decodeText(body, type), schemas);
    case JSON_TYPE:
      return fromJson(decodeText(body, type), schemas);
    case BYTES:
      return marshal(decodeBinary(body, type), schemas);
    case PROTOSTREAM:
      return checkWrapper(decodeBinary(body, type));
    case JAVA_OBJECT:
      return readJavaScalar(decodeText(body, type), type, schemas);
    default:
      throw new HttpError(
        'UNSUPPORTED_MEDIA_TYPE',
        `${quoted(type.essence)} is not supported. Use ${TEXT}, ${JSON_TYPE}, ${BYTES} or ${PROTOSTREAM}.`,
      );
  }
}

/** Reads the key in a path, whose type is the `Key-Content-Type`. */
export function readKey(text: string, type: MediaType, schemas: SchemaSet): Uint8Array {
  const wrapped = readValue(Buffer.from(text), type, schemas);
  const isStructured = type.essence === JSON_TYPE && ['message', 'json'].includes(describe(wrapped));
  // A structure can be encoded in several ways, and only the canonical one finds what a client stored.
  return isStructured ? marshalKey(unmarshal(wrapped, schemas), schemas) : wrapped;
}

export function offersFor(wrapped: Uint8Array): readonly string[] {
  return OFFERS[describe(wrapped)];
}

/** `type` is one of `offersFor(wrapped)`. */
export function writeValue(wrapped: Uint8Array, type: string, schemas: SchemaSet): string | Uint8Array {
  if (type === PROTOSTREAM) return wrapped;
  try {
    if (type === JSON_TYPE) return toJson(wrapped, schemas);
    const value = unmarshal(wrapped, schemas, 'skip');
    if (typeof value === 'string' || value instanceof Uint8Array) return value;
    return value instanceof Date ? value.toISOString() : toPlainJson(wrapped, schemas);
  } catch (error) {
    if (!(error instanceof TesseraError)) throw error;
    throw new HttpError('NOT_ACCEPTABLE', `The stored value can be sent only as ${PROTOSTREAM}. ${error.message}`);
  }
}

/** The JSON for a key or value in a listing, which one entry that cannot be decoded must not cut short. */
export function listedJson(wrapped: Uint8Array, schemas: SchemaSet): string {
  try {
    return describe(wrapped) === 'string' ? toPlainJson(wrapped, schemas) : toJson(wrapped, schemas);
  } catch (error) {
    if (!(error instanceof TesseraError)) throw error;
    return JSON.stringify({ _type: PROTOSTREAM, _value: asBuffer(wrapped).toString('base64') });
  }
}

function checkWrapper(bytes: Uint8Array): Uint8Array {
  if (readWrapper(new ValueReader(bytes)).kind === 'null')
    throw new InvalidArgumentError('A key or value cannot be null.');
  return bytes;
}

/** A path cannot hold arbitrary bytes, so a binary type may name a text `encoding`. */
function decodeBinary(body: Uint8Array, { parameters }: MediaType): Uint8Array {
  const encoding = parameters.get('encoding');
  if (encoding === undefined) return body;
  if (encoding !== 'hex' && encoding !== 'base64') {
    throw new HttpError(
      'UNSUPPORTED_MEDIA_TYPE',
      `The encoding ${quoted(encoding)} is not supported. Use hex or base64.`,
    );
  }
  const text = asBuffer(body).toString('latin1');
  const digits = encoding === 'hex' ? text.replace(/^0x/, '').toLowerCase() : text;
  const bytes = Buffer.from(digits, encoding);
  // `Buffer.from` skips what it cannot read.
  if (bytes.toString(encoding) !== digits) throw new InvalidArgumentError(`${quoted(text)} is not ${encoding}.`);
  return bytes;
}

function readJavaScalar(text: string, { parameters }: MediaType, schemas: SchemaSet): Uint8Array {
  const className = parameters.get('type') ?? 'java.lang.String';
  const type = JAVA_SCALARS.get(className);
  if (type === undefined) {
    const known = [...JAVA_SCALARS.keys()].join(', ');
    throw new HttpError('UNSUPPORTED_MEDIA_TYPE', `The type ${quoted(className)} is not supported. Use ${known}.`);
  }
  try {
    return marshal({ _type: type, _value: type === 'string' ? text : parseJson(text) }, schemas);
  } catch (cause) {
    throw new InvalidArgumentError(`${quoted(text)} is not a ${className}.`, { cause });
  }
}
