import { endianness } from 'node:os';
import { decodeJson, encodeJson } from '../../../cluster/transport/json.ts';
import { Column, type ColumnArrays } from '../column.ts';
import type { Docs } from '../docs.ts';
import type { Arrays, NumberArray } from '../field-index.ts';
import type { FieldIndex, Run, RunIndex } from '../run.ts';
import { fieldIndexOf } from '../run-builder.ts';
import type { FrameReader } from './frames.ts';

// A run's file holds a header, then the arrays that it lists as they lie in memory, and then batches of documents.
// The header and each batch are blocks: they follow their length.

/**
 * Raise it whenever the same entry would give other arrays for a field of the same signature, or this layout changes.
 * That costs a rebuild and no more. Schemas and analyzers need no version here, since they are in the signatures.
 */
const VERSION = 1;
const FORMAT = `tessera run ${VERSION} ${endianness()}`;

const ARRAY_TYPES = { Uint8Array, Uint16Array, Int32Array, Float32Array, Float64Array };
type ArrayType = keyof typeof ARRAY_TYPES;
type Shape = readonly (readonly [name: string, type: ArrayType, length: number])[];

interface Header extends Pick<Run, 'size' | 'bytes'> {
  readonly format: string;
  /** The tag of the cache. */
  readonly cache: string;
  readonly types: Shape;
  readonly unreadable: Shape;
  readonly fields: readonly (readonly [signature: string, kind: FieldIndex['kind'], shape: Shape])[];
}

export interface RunContent extends Pick<Run, 'size' | 'bytes'> {
  readonly index: RunIndex;
}

export async function* encodeRun(
  cache: string,
  { size, bytes, index }: RunContent,
  batches: AsyncIterable<Uint8Array>,
): AsyncGenerator<Uint8Array, void> {
  const [types, unreadable, fields] = [index.types.arrays, { docs: index.unreadable }, [...index.fields]];
  const header: Header = {
    format: FORMAT,
    cache,
    size,
    bytes,
    types: shapeOf(types),
    unreadable: shapeOf(unreadable),
    fields: fields.map(([signature, { kind, arrays }]) => [signature, kind, shapeOf(arrays)]),
  };
  yield* block(encodeJson(header));
  for (const arrays of [types, unreadable, ...fields.map(([, field]) => field.arrays)]) {
    yield* Object.values<NumberArray>(arrays).map(bytesOf);
  }
  for await (const batch of batches) yield* block(batch);
}

/** Reads up to the first batch of documents. */
export async function decodeRun(cache: string, reader: FrameReader): Promise<RunContent> {
  const header = decodeJson<Header>(await readBlock(reader));
  if (header.format !== FORMAT) throw new Error(`its format is '${header.format}', and not '${FORMAT}'`);
  if (header.cache !== cache) throw new Error('it is of another cache');
  const types = new Column((await readArrays(reader, header.types)) as ColumnArrays);
  const unreadable = (await readArrays(reader, header.unreadable)).docs as Docs;
  const fields = new Map<string, FieldIndex>();
  for (const [signature, kind, shape] of header.fields) {
    fields.set(signature, fieldIndexOf(kind, await readArrays(reader, shape)));
  }
  return { size: header.size, bytes: header.bytes, index: { types, unreadable, fields } };
}

export async function readBlock(reader: FrameReader): Promise<Uint8Array> {
  const length = Buffer.alloc(4);
  await reader.fill(length);
  return reader.fill(new Uint8Array(length.readUInt32LE()));
}

function block(bytes: Uint8Array): Uint8Array[] {
  const length = Buffer.alloc(4);
  length.writeUInt32LE(bytes.length);
  return [length, bytes];
}

async function readArrays(reader: FrameReader, shape: Shape): Promise<Arrays> {
  const arrays: Record<string, NumberArray> = {};
  for (const [name, type, length] of shape) {
    arrays[name] = new ARRAY_TYPES[type](length);
    await reader.fill(bytesOf(arrays[name]));
  }
  return arrays;
}

function shapeOf(arrays: Arrays): Shape {
  return Object.entries(arrays).map(([name, array]) => [name, array[Symbol.toStringTag], array.length]);
}

function bytesOf({ buffer, byteOffset, byteLength }: NumberArray): Uint8Array {
  return new Uint8Array(buffer, byteOffset, byteLength);
}
