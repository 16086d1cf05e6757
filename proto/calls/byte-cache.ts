import { fromBinary } from '@bufbuild/protobuf';
import { messageOf, NotAppliedError, OutcomeUnknownError } from '../errors.ts';
import { IterateResponseSchema } from '../generated/tessera/grid/v1/cache_pb.ts';
import { limits } from '../limits.ts';
import { type CallOptions, checkCallOptions } from './call-options.ts';
import type { Dispatcher } from './dispatcher.ts';
import { Condition, Kind, Operation, type Result, Status } from './operation.ts';

export interface VersionedBytes {
  readonly value: Uint8Array;
  readonly version: number;
}

export interface ByteEntry extends VersionedBytes {
  readonly key: Uint8Array;
}

/** What must hold of an entry for a write to apply. */
export type Expectation = 'absent' | 'present' | { readonly value: Uint8Array } | { readonly version: number };

/** Segments that an iteration reads ahead. */
const SCAN_CONCURRENCY = 8;
/** Operations that one bulk call has outstanding at a time. */
const BULK_WINDOW = 8192;

export const wasApplied = (result: Result): boolean => result.status === Status.ok;
const numberIfOk = (result: Result): number | undefined => (wasApplied(result) ? result.number : undefined);
const copyIfFound = (result: Result): VersionedBytes | undefined =>
  wasApplied(result) ? { value: Buffer.from(result.value), version: result.number } : undefined;

/** A cache of marshalled keys and values. Everything here is built from operations on single segments. */
export class ByteCache {
  readonly name: string;
  readonly #dispatcher: Dispatcher;
  readonly #segmentCount: (options?: CallOptions) => Promise<number>;

  constructor(name: string, dispatcher: Dispatcher, segmentCount: (options?: CallOptions) => Promise<number>) {
    this.name = name;
    this.#dispatcher = dispatcher;
    this.#segmentCount = segmentCount;
  }

  get(key: Uint8Array, options?: CallOptions): Promise<VersionedBytes | undefined> {
    return this.read(key, copyIfFound, options);
  }

  /** Resolves to the new version, or to undefined if the expectation did not hold. */
  put(key: Uint8Array, value: Uint8Array, expected?: Expectation, options?: CallOptions): Promise<number | undefined> {
    return this.write(key, value, expected, numberIfOk, options);
  }

  /** Resolves to whether an entry was removed. */
  remove(key: Uint8Array, expected?: Expectation, options?: CallOptions): Promise<boolean> {
    return this.#dispatcher.call(expecting(new Operation(Kind.remove, this.name, key), expected), wasApplied, options);
  }

  /** `get` with the caller's own decoding, which saves a copy and a promise. */
  read<T>(key: Uint8Array, decode: (result: Result) => T | Promise<T>, options?: CallOptions): Promise<T> {
    return this.#dispatcher.call(new Operation(Kind.get, this.name, key), decode, options);
  }

  /** `put` with the caller's own decoding. */
  write<T>(
    key: Uint8Array,
    value: Uint8Array,
    expected: Expectation | undefined,
    decode: (result: Result) => T,
    options?: CallOptions,
  ): Promise<T> {
    return this.#dispatcher.call(expecting(new Operation(Kind.put, this.name, key, value), expected), decode, options);
  }

  /** One answer for each key, in order. */
  getAll(keys: readonly Uint8Array[], options?: CallOptions): Promise<(VersionedBytes | undefined)[]> {
    const gets = keys.map((key) => new Operation(Kind.get, this.name, key));
    return this.#callAll(gets, copyIfFound, options);
  }

  /** If a key is given twice, its last value stands. */
  async putAll(entries: readonly (readonly [Uint8Array, Uint8Array])[], options?: CallOptions): Promise<void> {
    // Concurrent puts to one key could be reordered by a retry.
    const byKey = new Map<string, Operation>();
    for (const [key, value] of entries) {
      const name = Buffer.from(key.buffer, key.byteOffset, Math.min(key.length, limits.keyBytes + 1));
      byKey.set(name.toString('latin1'), new Operation(Kind.put, this.name, key, value));
    }
    await this.#callAll([...byKey.values()], wasApplied, options);
  }

  async size(options?: CallOptions): Promise<number> {
    const requests = await this.#onEachSegment(Kind.count, options);
    const counts = await this.#callAll(requests, (result) => result.number, options);
    return counts.reduce((sum, count) => sum + count, 0);
  }

  async clear(options?: CallOptions): Promise<void> {
    await this.#callAll(await this.#onEachSegment(Kind.clear, options), wasApplied, options);
  }

  /** Yields pages of entries, none empty. An entry that is present throughout comes exactly once. */
  async *pages(options?: CallOptions): AsyncGenerator<ByteEntry[], void> {
    const unread = await this.#onEachSegment(Kind.scan, options);
    while (unread.length > 0) {
      const scans = unread.splice(0, SCAN_CONCURRENCY);
      for (const [index, { entries, cursor }] of (await this.#callAll(scans, decodePage, options)).entries()) {
        if (cursor !== 0) unread.unshift(this.#onSegment(Kind.scan, scans[index]!.segment, cursor));
        if (entries.length > 0) yield entries;
      }
    }
  }

  async #onEachSegment(kind: Kind, options?: CallOptions): Promise<Operation[]> {
    const length = await this.#segmentCount(options);
    return Array.from({ length }, (_, segment) => this.#onSegment(kind, segment, 0));
  }

  #onSegment(kind: Kind, segment: number, cursor: number): Operation {
    const operation = new Operation(kind, this.name);
    operation.segment = segment;
    operation.number = cursor;
    return operation;
  }

  /** A bad operation fails the call before any is sent. The call is "not applied" only if none of them applied. */
  async #callAll<T>(operations: Operation[], decode: (result: Result) => T, options?: CallOptions): Promise<T[]> {
    if (options !== undefined) checkCallOptions(options);
    for (const operation of operations) {
      const flaw = operation.flaw();
      if (flaw) throw flaw;
    }
    const answers: T[] = [];
    for (let start = 0; start < operations.length; start += BULK_WINDOW) {
      const window = operations.slice(start, start + BULK_WINDOW);
      const failures: unknown[] = [];
      for (const outcome of await Promise.allSettled(window.map((op) => this.#dispatcher.call(op, decode, options)))) {
        if (outcome.status === 'fulfilled') answers.push(outcome.value);
        else failures.push(outcome.reason);
      }
      if (failures.length === 0) continue;
      const failure = failures.find((error) => error instanceof OutcomeUnknownError) ?? failures[0];
      if (answers.length === 0 || !operations[0]!.writes) throw failure;
      const cause = failure instanceof NotAppliedError ? 'the rest were not' : 'the rest may not have been';
      const progress = `${answers.length} of ${operations.length} writes to '${this.name}' were applied and ${cause}`;
      throw new OutcomeUnknownError(`${progress}. ${messageOf(failure)}`, { cause: failure });
    }
    return answers;
  }
}

function expecting(operation: Operation, expected: Expectation | undefined): Operation {
  if (expected === undefined) return operation;
  if (typeof expected === 'string') {
    operation.condition = Condition[expected];
  } else if ('value' in expected) {
    operation.condition = Condition.value;
    operation.expectedValue = expected.value;
  } else {
    operation.condition = Condition.version;
    operation.number = expected.version;
  }
  return operation;
}

function decodePage(result: Result): { entries: ByteEntry[]; cursor: number } {
  const { entries } = fromBinary(IterateResponseSchema, result.value);
  return {
    entries: entries.map(({ key, value, version }) => ({ key, value, version: Number(version) })),
    cursor: result.number,
  };
}
