import { asBuffer } from '../../proto/wire/reader.ts';

/** Control messages and small records on disk are JSON: they are rare, and easy to read in a trace. */
export function encodeJson(value: unknown): Uint8Array {
  return Buffer.from(JSON.stringify(value));
}

/** For bytes that we, or an authenticated peer of the same protocol version, encoded. */
export function decodeJson<T>(bytes: Uint8Array): T {
  return JSON.parse(asBuffer(bytes).toString()) as T;
}
