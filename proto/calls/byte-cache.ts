import {
  errorFromCode,
  InvalidArgumentError,
  messageOf,
  NotAppliedError,
  OutcomeUnknownError,
  TesseraError,
} from '../errors.ts';
import { keyName } from '../key-name.ts';
import { limits } from '../limits.ts';
import { checkWholeNumber, isList } from '../options.ts';
import { type Duration, parseDuration } from '../units.ts';
import {
  CALL_OPTIONS,
  type CallOptions,
  checkCallOptions,
  ITERATE_OPTIONS,
  type IterateOptions,
  READ_OPTIONS,
  REMOVE_OPTIONS,
  type ReadOptions,
  type RemoveOptions,
  WRITE_OPTIONS,
  type WriteOptions,
  withOptions,
} from './call-options.ts';
import type { Caller, Dispatcher } from './dispatcher.ts';
import { Condition, Flag, Kind, type Metadata, Operation, type Result, Status } from './operation.ts';
import { type ByteEntry, readPage } from './page.ts';
import type { Decide } from './updater.ts';

export interface VersionedBytes {
  readonly value: Uint8Array;
  readonly version: number;
  readonly metadata: Metadata | undefined;
}

/** What must hold of an entry for a write to apply. */
export type Expectation = 'absent' | 'present' | { readonly value: Uint8Array } | { readonly version: number };

/** Segments that an iteration reads ahead. */
const SCAN_CONCURRENCY = 8;
/** Operations that one bulk call has outstanding at a time. */
const BULK_WINDOW = 8192;

export const wasApplied = (result: Result): boolean => result.status === Status.ok;
const numberIfOk = (result: Result): number | undefined => (wasApplied(result) ? result.number : undefined);
export const copyIfFound = (result: Result): VersionedBytes | undefined =>
  wasApplied(result)
    ? { value: Buffer.from(result.value), version: result.number, metadata: result.metadata }
    : undefined;
const decodePage = (result: Result): { entries: ByteEntry[]; cursor: number } => ({
  entries: readPage(result.value),
  cursor: result.number,
});

function replyIn({ value, errorCode, reason }: Result): Uint8Array {
  if (errorCode !== '') throw errorFromCode(errorCode, reason);
  return Buffer.from(value);
}

/** A cache of marshalled keys and values. Everything here is built from operations on single segments. */
export class ByteCache {
  readonly name: string;
  readonly #dispatcher: Dispatcher;
  readonly #segmentCount: (options?: CallOptions) => Promise<number>;
  readonly #caller: Caller;

  constructor(
    name: string,
    dispatcher: Dispatcher,
    segmentCount: (options?: CallOptions) => Promise<number>,
    caller: Caller = dispatcher,
  ) {
    this.name = name;
    this.#dispatcher = dispatcher;
    this.#segmentCount = segmentCount;
    this.#caller = caller;
  }

  /** See `Dispatcher#generation`. */
  get generation(): number {
    return this.#dispatcher.generation;
  }

  /** The same cache, but each operation of each method goes to the caller that `before` puts before the present one. */
  through(before: (next: Caller) => Caller): ByteCache {
    return new ByteCache(this.name, this.#dispatcher, this.#segmentCount, before(this.#caller));
  }

  get(key: Uint8Array, options?: ReadOptions): Promise<VersionedBytes | undefined> {
    return this.read(key, copyIfFound, options, Flag.withMetadata);
  }

  has(key: Uint8Array, options?: ReadOptions): Promise<boolean> {
    return this.read(key, wasApplied, options, Flag.withoutValue);
  }

  /** Up to `length` bytes of the value, from `offset` on. */
  getRange(
    key: Uint8Array,
    offset: number,
    length: number,
    options?: ReadOptions,
  ): Promise<VersionedBytes | undefined> {
    const operation = new Operation(Kind.get, this.name, key);
    operation.flags = Flag.withMetadata;
    operation.number = offset;
    operation.limit = length;
    return this.#call(operation, copyIfFound, options, READ_OPTIONS);
  }

  /** Resolves to the new version, or to undefined if the expectation did not hold. */
  put(key: Uint8Array, value: Uint8Array, expected?: Expectation, options?: WriteOptions): Promise<number | undefined> {
    return this.write(key, value, expected, numberIfOk, options);
  }

  /** Resolves to whether an entry was removed. */
  remove(key: Uint8Array, expected?: Expectation, options?: RemoveOptions): Promise<boolean> {
    return this.#call(
      expecting(new Operation(Kind.remove, this.name, key), expected),
      wasApplied,
      options,
      REMOVE_OPTIONS,
    );
  }

  /** Changes the entry atomically, as `decide` says. The timeout covers all attempts, and `decide` too. */
  async update(key: Uint8Array, decide: Decide, options?: WriteOptions): Promise<void> {
    const flaw = withOptions(new Operation(Kind.get, this.name, key), options, WRITE_OPTIONS).flaw();
    if (flaw) throw flaw;
    return (this.#caller.updater ?? this.#dispatcher.updater).update(this, key, decide, options);
  }

  /** Runs a named compute function on the entry, and resolves to what that returned. `call` is from `encodeCall`. */
  invoke(key: Uint8Array, call: Uint8Array, options?: WriteOptions): Promise<Uint8Array> {
    const operation = new Operation(Kind.invoke, this.name, key, call);
    return this.#call(operation, replyIn, options, WRITE_OPTIONS);
  }

  /** Resolves to whether the entry left memory. One that is pinned, being written or vetoed does not. */
  evict(key: Uint8Array, options?: ReadOptions): Promise<boolean> {
    return this.#call(new Operation(Kind.evict, this.name, key), wasApplied, options, [
      ...CALL_OPTIONS,
      'skipListeners',
    ]);
  }

  /** Keeps the entry from eviction for that long, or no longer if undefined. Resolves to whether it is present. */
  async pin(key: Uint8Array, timeout: Duration | undefined, options?: CallOptions): Promise<boolean> {
    const operation = new Operation(Kind.pin, this.name, key);
    operation.number = timeout === undefined ? 0 : parseDuration(timeout, 'timeout');
    return this.#call(operation, wasApplied, options, CALL_OPTIONS);
  }

  /** `get` with the caller's own decoding, which saves a copy and a promise. */
  read<T>(key: Uint8Array, decode: (result: Result) => T | Promise<T>, options?: ReadOptions, flags = 0): Promise<T> {
    const operation = new Operation(Kind.get, this.name, key);
    operation.flags = flags;
    return this.#call(operation, decode, options, READ_OPTIONS);
  }

  /** `put` with the caller's own decoding. */
  write<T>(
    key: Uint8Array,
    value: Uint8Array,
    expected: Expectation | undefined,
    decode: (result: Result) => T,
    options?: WriteOptions,
    flags = 0,
  ): Promise<T> {
    const operation = expecting(new Operation(Kind.put, this.name, key, value), expected);
    operation.flags = flags;
    return this.#call(operation, decode, options, WRITE_OPTIONS);
  }

  /** One answer for each key, in order. */
  async getAll(keys: readonly Uint8Array[], options?: ReadOptions): Promise<(VersionedBytes | undefined)[]> {
    const gets = keys.map((key) => new Operation(Kind.get, this.name, key));
    return this.#callAll(gets, copyIfFound, options, READ_OPTIONS);
  }

  /** If a key is given twice, its last value stands. */
  async putAll(entries: readonly (readonly [Uint8Array, Uint8Array])[], options?: WriteOptions): Promise<void> {
    // Concurrent puts to one key could be reordered by a retry.
    const byKey = new Map<string, Operation>();
    for (const [key, value] of entries) byKey.set(keyName(key), new Operation(Kind.put, this.name, key, value));
    await this.#callAll([...byKey.values()], wasApplied, options, WRITE_OPTIONS);
  }

  async size(options?: ReadOptions): Promise<number> {
    const requests = await this.#onEachSegment(Kind.count, options, READ_OPTIONS);
    const counts = await this.#callAll(requests, (result) => result.number, options, READ_OPTIONS);
    return counts.reduce((sum, count) => sum + count, 0);
  }

  /** Whether any entry passes the test. It reads no further than the first that does. */
  async some(test: (entry: ByteEntry) => boolean, options?: IterateOptions, flags = 0): Promise<boolean> {
    for await (const page of this.pages(options, flags)) if (page.some(test)) return true;
    return false;
  }

  async clear(options?: RemoveOptions): Promise<void> {
    const requests = await this.#onEachSegment(Kind.clear, options, REMOVE_OPTIONS);
    await this.#callAll(requests, wasApplied, options, REMOVE_OPTIONS);
  }

  /**
   * Yields pages of entries, none empty. An entry that is present throughout comes exactly once. `flags` may ask for
   * metadata, or for no values.
   */
  async *pages(options?: IterateOptions, flags = 0): AsyncGenerator<ByteEntry[], void> {
    const unread = await this.#onEachSegment(Kind.scan, options, ITERATE_OPTIONS);
    const { batchSize } = options ?? {};
    const limit = batchSize === undefined ? 0 : checkWholeNumber(batchSize, 'batchSize', 1, limits.batchSize);
    const { generation } = this;
    while (unread.length > 0) {
      this.checkGeneration(generation);
      const scans = unread.splice(0, SCAN_CONCURRENCY);
      for (const scan of scans) [scan.flags, scan.limit] = [flags, limit];
      const pages = await this.#callAll(scans, decodePage, options, ITERATE_OPTIONS);
      for (const [index, { entries, cursor }] of pages.entries()) {
        if (cursor !== 0) unread.unshift(this.#onSegment(Kind.scan, scans[index]!.segment, cursor));
        if (entries.length > 0) yield entries;
      }
    }
  }

  /** Keeps a read of several steps from giving part of one cluster's contents and part of another's. */
  checkGeneration(generation: number): void {
    if (generation === this.generation) return;
    throw new NotAppliedError(`The read of '${this.name}' failed: the client has moved to another cluster.`);
  }

  #call<T>(
    operation: Operation,
    decode: (result: Result) => T | Promise<T>,
    options: WriteOptions | undefined,
    known: readonly string[],
  ): Promise<T> {
    try {
      return this.#caller.call(withOptions(operation, options, known), decode, options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  async #onEachSegment(
    kind: Kind,
    options: IterateOptions | undefined,
    known: readonly string[],
  ): Promise<Operation[]> {
    if (options !== undefined) checkCallOptions(options, known);
    const count = await this.#segmentCount({ timeoutMs: options?.timeoutMs, signal: options?.signal });
    return segmentsAmong(count, options?.segments).map((segment) => this.#onSegment(kind, segment, 0));
  }

  #onSegment(kind: Kind, segment: number, cursor: number): Operation {
    const operation = new Operation(kind, this.name);
    operation.segment = segment;
    operation.number = cursor;
    return operation;
  }

  /** A bad operation fails the call before any is sent. The call is "not applied" only if none of them applied. */
  async #callAll<T>(
    operations: Operation[],
    decode: (result: Result) => T,
    options: WriteOptions | undefined,
    known: readonly string[],
  ): Promise<T[]> {
    const pattern = withOptions(new Operation(Kind.get, this.name), options, known);
    for (const operation of operations) {
      operation.flags |= pattern.flags;
      operation.lifespanMs = pattern.lifespanMs;
      operation.maxIdleMs = pattern.maxIdleMs;
      const flaw = operation.flaw();
      if (flaw) throw flaw;
    }
    const answers: T[] = [];
    let generation: number | undefined;
    const decodeInOneCluster = (result: Result): T => {
      generation ??= this.generation;
      if (generation === this.generation) return decode(result);
      const moved = `The client moved to another cluster in the midst of a call on '${this.name}'.`;
      throw operations[0]!.writes ? new OutcomeUnknownError(moved) : new NotAppliedError(moved);
    };
    for (let start = 0; start < operations.length; start += BULK_WINDOW) {
      const window = operations.slice(start, start + BULK_WINDOW);
      const failures: unknown[] = [];
      const calls = window.map((operation) => this.#caller.call(operation, decodeInOneCluster, options));
      for (const outcome of await Promise.allSettled(calls)) {
        if (outcome.status === 'fulfilled') answers.push(outcome.value);
        else failures.push(outcome.reason);
      }
      if (failures.length === 0) continue;
      const failure = failures.find((error) => error instanceof OutcomeUnknownError) ?? failures[0];
      if (answers.length === 0 || !operations[0]!.writes) throw failure;
      const cause =
        failure instanceof TesseraError && !(failure instanceof OutcomeUnknownError)
          ? 'the rest were not'
          : 'the rest may not have been';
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

function segmentsAmong(count: number, chosen: Iterable<number> | undefined): number[] {
  if (chosen === undefined) return Array.from({ length: count }, (_, segment) => segment);
  if (!isList(chosen)) throw new InvalidArgumentError("'segments' must be a list of segment numbers.");
  const segments = new Set<number>();
  for (const segment of chosen) segments.add(checkWholeNumber(segment, 'segments', 0, count - 1));
  return [...segments];
}
