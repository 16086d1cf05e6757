import { InvalidArgumentError, LimitExceededError, type TesseraError } from '../errors.ts';
import { limits } from '../limits.ts';

// The numbers are those of batch.proto.
export const Kind = {
  get: 1,
  put: 2,
  remove: 3,
  clear: 4,
  count: 5,
  scan: 6,
  evict: 7,
  pin: 8,
  invoke: 9,
  lock: 10,
  renew: 11,
  prepare: 12,
  commit: 13,
  finish: 14,
  abort: 15,
  resolve: 16,
  forget: 17,
} as const;
export const Condition = { none: 0, absent: 1, present: 2, value: 3, version: 4 } as const;
export const Status = { ok: 1, miss: 2, refused: 3, inDoubt: 4, failed: 5 } as const;
export const Flag = {
  skipLoad: 1,
  skipStore: 2,
  localOnly: 4,
  skipListeners: 8,
  externalRead: 16,
  withMetadata: 32,
  withoutValue: 64,
} as const;

export type Kind = (typeof Kind)[keyof typeof Kind];
export type Condition = (typeof Condition)[keyof typeof Condition];
export type Status = (typeof Status)[keyof typeof Status];

export const NO_BYTES: Uint8Array = new Uint8Array(0);

const setOf = (...kinds: Kind[]): number => kinds.reduce<number>((set, kind) => set | (1 << kind), 0);
const STEPS = setOf(Kind.prepare, Kind.commit, Kind.finish, Kind.abort, Kind.resolve, Kind.forget);
const WRITES = STEPS | setOf(Kind.put, Kind.remove, Kind.clear, Kind.evict, Kind.pin, Kind.invoke);
const KEYED = setOf(Kind.get, Kind.put, Kind.remove, Kind.evict, Kind.pin, Kind.invoke, Kind.lock);

/** One request to one segment. It has the same shape from the caller to the primary; batch.proto explains each field. */
export class Operation {
  kind: Kind;
  cache: string;
  key: Uint8Array;
  value: Uint8Array;
  condition: Condition = Condition.none;
  expectedValue: Uint8Array = NO_BYTES;
  number = 0;
  segment = 0;
  flags = 0;
  lifespanMs = 0;
  maxIdleMs = 0;
  limit = 0;
  transaction: Uint8Array = NO_BYTES;
  clientId = 0;
  sequence = 0;
  completedBelow = 0;
  topologyVersion = 0;

  constructor(kind: Kind, cache: string, key: Uint8Array = NO_BYTES, value: Uint8Array = NO_BYTES) {
    this.kind = kind;
    this.cache = cache;
    this.key = key;
    this.value = value;
  }

  get writes(): boolean {
    return (WRITES & (1 << this.kind)) !== 0;
  }

  get hasKey(): boolean {
    return (KEYED & (1 << this.kind)) !== 0;
  }

  /** Whether it is a step of a transaction's commit. */
  get isStep(): boolean {
    return (STEPS & (1 << this.kind)) !== 0;
  }

  get bytes(): number {
    return this.key.length + this.value.length + this.expectedValue.length;
  }

  has(flag: number): boolean {
    return (this.flags & flag) !== 0;
  }

  /** What is wrong with the key or value, if anything. The caller checks, and so does the node. */
  flaw(): TesseraError | undefined {
    if (this.hasKey && this.key.length === 0) return new InvalidArgumentError('A key cannot be null.');
    if (this.kind === Kind.put && this.value.length === 0) {
      return new InvalidArgumentError('A value cannot be null. Remove the key instead.');
    }
    if (this.key.length > limits.keyBytes) {
      return new LimitExceededError(`The key takes ${this.key.length} bytes; the limit is ${limits.keyBytes}.`);
    }
    const valueBytes = Math.max(this.value.length, this.expectedValue.length);
    if (valueBytes <= limits.valueBytes) return undefined;
    if (!this.isStep) return new LimitExceededError(`The value takes ${valueBytes} bytes; the limit is 16 MiB.`);
    if (valueBytes <= limits.stepBytes) return undefined;
    return new LimitExceededError(`The step takes ${valueBytes} bytes; the limit is ${limits.stepBytes}.`);
  }
}

/** The range that a get asks for. */
export function partOf(value: Uint8Array, { number: offset, limit }: Operation): Uint8Array {
  return offset === 0 && limit === 0 ? value : value.subarray(offset, limit === 0 ? undefined : offset + limit);
}

/** When an entry ends, and whether it is pinned. Times are milliseconds since 1970, and 0 stands for "none". */
export interface Metadata {
  /** When it was written. Kept only if it has a lifespan or a max-idle. */
  readonly created: number;
  readonly lifespanMs: number;
  /** Kept only if it has a max-idle. */
  readonly lastUsed: number;
  readonly maxIdleMs: number;
  readonly pinnedUntil: number;
}

/** The answer to one attempt. `value` may be a view of an entry: it is valid only until the callback returns. */
export interface Result {
  readonly status: Status;
  readonly value: Uint8Array;
  readonly number: number;
  /** With `Flag.withMetadata`, for an entry that has any. */
  readonly metadata: Metadata | undefined;
  readonly errorCode: string;
  readonly reason: string;
}

export type Respond = (result: Result) => void;

export function ok(number: number, value: Uint8Array = NO_BYTES, metadata?: Metadata): Result {
  return { status: Status.ok, value, number, metadata, errorCode: '', reason: '' };
}

/** The result with a value of its own, which outlasts the callback. */
export function keptResult(result: Result): Result {
  return { ...result, value: Buffer.from(result.value) };
}

export const MISS: Result = without(Status.miss, '', '');

export function refused(reason: string): Result {
  return without(Status.refused, '', reason);
}

export function inDoubt(reason: string): Result {
  return without(Status.inDoubt, '', reason);
}

export function failed(error: TesseraError): Result {
  return without(Status.failed, error.code, error.message);
}

function without(status: Status, errorCode: string, reason: string): Result {
  return { status, value: NO_BYTES, number: 0, metadata: undefined, errorCode, reason };
}
