import { InvalidArgumentError } from '../errors.ts';
import { limits } from '../limits.ts';
import { checkOptionNames, checkWholeNumber } from '../options.ts';
import { type Duration, parseDuration } from '../units.ts';
import { Flag, type Operation } from './operation.ts';

/** Bounds one call. A bulk call or an iteration applies the timeout to each of its steps. */
export interface CallOptions {
  /** How long to keep trying, through failovers if need be. At most five minutes. */
  readonly timeoutMs?: number;
  /** Stops waiting. The call rejects with the signal's reason, or with `OutcomeUnknownError` if a write is under way. */
  readonly signal?: AbortSignal;
}

/** What any call on entries may leave out. */
export interface ReadOptions extends CallOptions {
  /** Takes what is in memory for all there is, and does not ask the store. */
  readonly skipLoad?: boolean;
  /**
   * Uses only the copies on the node that is called, backups included, so a read may be stale or miss. A write takes it
   * only in a local or invalidation cache, and then invalidates nothing.
   */
  readonly localOnly?: boolean;
  /** Tells no listener. Near caches are still invalidated. */
  readonly skipListeners?: boolean;
}

export interface RemoveOptions extends ReadOptions {
  /** Leaves a shared store as it is. */
  readonly skipStore?: boolean;
}

export interface WriteOptions extends RemoveOptions {
  /** How long the entry lives. The cache's by default. */
  readonly lifespan?: Duration;
  /** How long the entry lives without being read. The cache's by default. */
  readonly maxIdle?: Duration;
}

export interface IterateOptions extends ReadOptions {
  /** Covers only these segments. */
  readonly segments?: Iterable<number>;
  /** About how many entries to fetch at a time. By default, 128 KiB of them. */
  readonly batchSize?: number;
}

export const DEFAULT_TIMEOUT_MS = 15_000;

const FLAGS = ['skipLoad', 'localOnly', 'skipListeners', 'skipStore'] as const;

export const CALL_OPTIONS: readonly string[] = ['timeoutMs', 'signal'];
export const READ_OPTIONS: readonly string[] = [...CALL_OPTIONS, 'skipLoad', 'localOnly', 'skipListeners'];
export const REMOVE_OPTIONS: readonly string[] = [...READ_OPTIONS, 'skipStore'];
export const WRITE_OPTIONS: readonly string[] = [...REMOVE_OPTIONS, 'lifespan', 'maxIdle'];
export const ITERATE_OPTIONS: readonly string[] = [...READ_OPTIONS, 'segments', 'batchSize'];

/** `known` are the names that the call takes. */
export function checkCallOptions(options: CallOptions, known = CALL_OPTIONS): void {
  checkOptionNames(options, 'option', known);
  if (options.timeoutMs !== undefined) checkWholeNumber(options.timeoutMs, 'timeoutMs', 1, limits.timeoutMs);
  if (options.signal !== undefined && !(options.signal instanceof AbortSignal)) {
    throw new InvalidArgumentError("'signal' must be an AbortSignal.");
  }
}

/** Checks the options, and sets what they say of the operation. */
export function withOptions(
  operation: Operation,
  options: WriteOptions | undefined,
  known: readonly string[],
): Operation {
  if (options === undefined) return operation;
  checkCallOptions(options, known);
  for (const name of FLAGS) {
    const given = options[name];
    if (given === true) operation.flags |= Flag[name];
    else if (given !== undefined && given !== false) throw new InvalidArgumentError(`'${name}' must be true or false.`);
  }
  if (options.lifespan !== undefined) operation.lifespanMs = parseDuration(options.lifespan, 'lifespan');
  if (options.maxIdle !== undefined) operation.maxIdleMs = parseDuration(options.maxIdle, 'maxIdle');
  return operation;
}
