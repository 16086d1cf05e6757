/** Names the kind of a failure. A code is the same on every endpoint and never changes meaning. */
export type ErrorCode = keyof typeof errorClasses;

/** The base of every error that Tessera reports on purpose. Branch on `code` or on the subclass. */
export abstract class TesseraError extends Error {
  abstract readonly code: ErrorCode;

  override get name(): string {
    return this.constructor.name;
  }
}

/** An argument, file or request is malformed. Nothing was changed. */
export class InvalidArgumentError extends TesseraError {
  readonly code = 'INVALID_ARGUMENT';
}

/** Something is larger, deeper or more numerous than its stated limit. Nothing was changed. */
export class LimitExceededError extends TesseraError {
  readonly code = 'LIMIT_EXCEEDED';
}

/** No cache has that name. */
export class CacheNotFoundError extends TesseraError {
  readonly code = 'CACHE_NOT_FOUND';
}

/** A cache with that name exists already. */
export class CacheExistsError extends TesseraError {
  readonly code = 'CACHE_EXISTS';
}

/** A schema does not parse, or would leave the registered schemas inconsistent. Nothing was changed. */
export class InvalidSchemaError extends TesseraError {
  readonly code = 'INVALID_SCHEMA';
}

/** A query does not parse or does not fit the schema. */
export class InvalidQueryError extends TesseraError {
  readonly code = 'INVALID_QUERY';
}

/** The operation did not take effect and never will. It is safe to try again. */
export class NotAppliedError extends TesseraError {
  readonly code = 'NOT_APPLIED';
}

/** A transaction was rolled back, because another writer came first or to end a deadlock. It is safe to run it again. */
export class TransactionConflictError extends TesseraError {
  readonly code = 'TRANSACTION_CONFLICT';
}

/** The cache or a node's memory is full, and is not set to evict, or has nothing that it may. Nothing was changed. */
export class CacheFullError extends TesseraError {
  readonly code = 'CACHE_FULL';
}

/** The cache has been stopped. Nothing was changed. */
export class CacheStoppedError extends TesseraError {
  readonly code = 'CACHE_STOPPED';
}

/** The cache's store cannot be read or written: a full disk, a database that is down. Nothing was changed. */
export class StoreError extends TesseraError {
  readonly code = 'STORE_FAILED';
}

/** Code that the nodes were given has thrown, or returned what cannot be used. What it did before that stands. */
export class PluginError extends TesseraError {
  readonly code = 'PLUGIN_FAILED';
}

/** A write was sent but no answer came in time: it may have taken effect, or may yet, at most once. */
export class OutcomeUnknownError extends TesseraError {
  readonly code = 'OUTCOME_UNKNOWN';
}

/** No counter has that name. */
export class CounterNotFoundError extends TesseraError {
  readonly code = 'COUNTER_NOT_FOUND';
}

/** A counter with that name exists already, with other settings. */
export class CounterExistsError extends TesseraError {
  readonly code = 'COUNTER_EXISTS';
}

/** A change would have taken a counter past a bound. An addition has stopped at the bound, and any other did nothing. */
export class CounterBoundError extends TesseraError {
  readonly code = 'COUNTER_BOUND';
}

/** The caller has not logged in, its credentials are wrong, or they are no longer good. Nothing was changed. */
export class UnauthenticatedError extends TesseraError {
  readonly code = 'UNAUTHENTICATED';
}

/** The caller's roles do not allow the call. Nothing was changed. */
export class ForbiddenError extends TesseraError {
  readonly code = 'FORBIDDEN';
}

/** Whether the node objects to who calls, so that it is no use to ask again or elsewhere. */
export function isDenial(error: unknown): error is UnauthenticatedError | ForbiddenError {
  return error instanceof UnauthenticatedError || error instanceof ForbiddenError;
}

/** The client or embedded node has been closed. */
export class ClosedError extends TesseraError {
  readonly code = 'CLOSED';
}

/** A node cannot start as configured: a bad setting, a busy port, a data folder in use. */
export class StartupError extends TesseraError {
  readonly code = 'STARTUP_FAILED';
}

/** A fault in Tessera itself. */
export class InternalError extends TesseraError {
  readonly code = 'INTERNAL';
}

const errorClasses = {
  INVALID_ARGUMENT: InvalidArgumentError,
  LIMIT_EXCEEDED: LimitExceededError,
  CACHE_NOT_FOUND: CacheNotFoundError,
  CACHE_EXISTS: CacheExistsError,
  INVALID_SCHEMA: InvalidSchemaError,
  INVALID_QUERY: InvalidQueryError,
  NOT_APPLIED: NotAppliedError,
  TRANSACTION_CONFLICT: TransactionConflictError,
  CACHE_FULL: CacheFullError,
  CACHE_STOPPED: CacheStoppedError,
  STORE_FAILED: StoreError,
  PLUGIN_FAILED: PluginError,
  OUTCOME_UNKNOWN: OutcomeUnknownError,
  COUNTER_NOT_FOUND: CounterNotFoundError,
  COUNTER_EXISTS: CounterExistsError,
  COUNTER_BOUND: CounterBoundError,
  UNAUTHENTICATED: UnauthenticatedError,
  FORBIDDEN: ForbiddenError,
  CLOSED: ClosedError,
  STARTUP_FAILED: StartupError,
  INTERNAL: InternalError,
};

/** Rebuilds an error that crossed the wire. A code from a later release becomes an `InternalError`. */
export function errorFromCode(code: string, message: string): TesseraError {
  return Object.hasOwn(errorClasses, code) ? new errorClasses[code as ErrorCode](message) : new InternalError(message);
}

/** Gives anything thrown a code, so that an endpoint can report it. */
export function asTesseraError(thrown: unknown): TesseraError {
  return thrown instanceof TesseraError ? thrown : new InternalError(messageOf(thrown), { cause: thrown });
}

export function messageOf(thrown: unknown): string {
  return thrown instanceof Error ? thrown.message : String(thrown);
}

/** For users' code, which can throw anything, even what has no text. */
export function causeOf(thrown: unknown): string {
  try {
    return String(messageOf(thrown));
  } catch {
    return 'it threw something that is not an error.';
  }
}
