import { InvalidArgumentError, LimitExceededError } from '../errors.ts';
import { limits } from '../limits.ts';
import { tagOf, WireReader, WireType } from '../wire/reader.ts';
import { varintSize, WireWriter } from '../wire/writer.ts';
import { NO_BYTES } from './operation.ts';
import type { Change } from './updater.ts';

/** Each value is a WrappedMessage, and no bytes stand for null. */
export type ComputeParams = ReadonlyMap<string, Uint8Array>;

/** The value of an invoke: `ComputeCall` in batch.proto. */
export interface ComputeCall {
  readonly name: string;
  readonly params: ComputeParams;
}

/** The bytes are valid only until the function returns. */
export interface ComputeTarget {
  readonly cache: string;
  readonly key: Uint8Array;
  readonly value: Uint8Array | undefined;
}

/** Neither part may share memory with the target. */
export interface Computed {
  readonly change: Change;
  /** A WrappedMessage, or no bytes. */
  readonly reply: Uint8Array;
}

/** A compute function as a node holds it. It throws to fail that call alone. */
export type ByteFunction = (target: ComputeTarget, params: ComputeParams) => Computed;

// A call and an entry of its map have the same two fields.
const NAME = tagOf(1, WireType.delimited);
const CONTENT = tagOf(2, WireType.delimited);

const writer = new WireWriter();

export function encodeCall(name: string, params: ComputeParams = new Map()): Uint8Array {
  checkParamCount(params.size);
  writer.varint(NAME);
  writer.string(name);
  for (const [text, value] of params) {
    const key = Buffer.from(text);
    writer.varint(CONTENT);
    writer.varint(2 + varintSize(key.length) + key.length + varintSize(value.length) + value.length);
    writer.varint(NAME);
    writer.bytes(key);
    writer.varint(CONTENT);
    writer.bytes(value);
  }
  return writer.take();
}

/** The parameters are views. */
export function decodeCall(bytes: Uint8Array): ComputeCall {
  const params = new Map<string, Uint8Array>();
  let count = 0;
  const name = readNamed(bytes, (entry) => {
    checkParamCount(++count);
    let value = NO_BYTES;
    const key = readNamed(entry, (content) => {
      value = content;
    });
    params.set(key, value);
  });
  if (name === '') throw new InvalidArgumentError("An invoke's value is a ComputeCall with the function's name.");
  return { name, params };
}

function readNamed(bytes: Uint8Array, take: (content: Uint8Array) => void): string {
  const wire = new WireReader(bytes);
  let name = '';
  while (!wire.done) {
    const tag = wire.varint();
    if (tag === NAME) name = wire.string();
    else if (tag === CONTENT) take(wire.bytes());
    else wire.skip(tag);
  }
  return name;
}

function checkParamCount(count: number): void {
  if (count <= limits.computeParams) return;
  throw new LimitExceededError(`A compute function takes at most ${limits.computeParams} parameters.`);
}
