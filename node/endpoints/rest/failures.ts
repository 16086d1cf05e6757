import { asTesseraError, type ErrorCode } from '../../../proto/errors.ts';

const GRID_STATUS: Readonly<Record<ErrorCode, number>> = {
  INVALID_ARGUMENT: 400,
  INVALID_SCHEMA: 400,
  INVALID_QUERY: 400,
  UNAUTHENTICATED: 401,
  FORBIDDEN: 403,
  CACHE_NOT_FOUND: 404,
  COUNTER_NOT_FOUND: 404,
  CACHE_EXISTS: 409,
  TRANSACTION_CONFLICT: 409,
  COUNTER_EXISTS: 409,
  COUNTER_BOUND: 409,
  LIMIT_EXCEEDED: 413,
  PLUGIN_FAILED: 500,
  INTERNAL: 500,
  STARTUP_FAILED: 500,
  // Distinct, so that a proxy which retries on 503 repeats only what did not happen.
  NOT_APPLIED: 503,
  CLOSED: 503,
  CACHE_STOPPED: 503,
  STORE_FAILED: 503,
  OUTCOME_UNKNOWN: 504,
  CACHE_FULL: 507,
};

const HTTP_STATUS = {
  NOT_FOUND: 404,
  METHOD_NOT_ALLOWED: 405,
  NOT_ACCEPTABLE: 406,
  REQUEST_TIMEOUT: 408,
  ALREADY_EXISTS: 409,
  PRECONDITION_FAILED: 412,
  UNSUPPORTED_MEDIA_TYPE: 415,
} as const;

/** A failure that only HTTP has, or that other endpoints report as an ordinary result, such as an absent key. */
export class HttpError extends Error {
  readonly code: keyof typeof HTTP_STATUS;

  constructor(code: keyof typeof HTTP_STATUS, message: string) {
    super(message);
    this.code = code;
  }
}

export interface Failure {
  readonly status: number;
  readonly code: string;
  readonly message: string;
}

export function failureOf(thrown: unknown): Failure {
  if (thrown instanceof HttpError)
    return { status: HTTP_STATUS[thrown.code], code: thrown.code, message: thrown.message };
  const { code, message } = asTesseraError(thrown);
  return { status: GRID_STATUS[code], code, message };
}

/** Quotes part of a request in a message, without sending kilobytes back. */
export function quoted(text: string): string {
  return `'${text.length > 100 ? `${text.slice(0, 100)}…` : text}'`;
}
