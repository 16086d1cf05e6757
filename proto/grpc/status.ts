import { Metadata, type StatusObject, status } from '@grpc/grpc-js';
import { type ErrorCode, errorFromCode, type TesseraError } from '../errors.ts';

const CODE_TRAILER = 'tessera-code';
/** Why the port turned the whole connection away. */
export const REFUSAL_TRAILER = 'tessera-refusal';
/** Trailers share an 8 KiB limit in some gRPC libraries, and a character may take nine bytes there. */
const MAX_DETAILS_LENGTH = 800;

const STATUSES: Readonly<Record<ErrorCode, status>> = {
  INVALID_ARGUMENT: status.INVALID_ARGUMENT,
  LIMIT_EXCEEDED: status.RESOURCE_EXHAUSTED,
  CACHE_NOT_FOUND: status.NOT_FOUND,
  CACHE_EXISTS: status.ALREADY_EXISTS,
  INVALID_SCHEMA: status.INVALID_ARGUMENT,
  INVALID_QUERY: status.INVALID_ARGUMENT,
  NOT_APPLIED: status.UNAVAILABLE,
  TRANSACTION_CONFLICT: status.ABORTED,
  CACHE_FULL: status.RESOURCE_EXHAUSTED,
  CACHE_STOPPED: status.FAILED_PRECONDITION,
  STORE_FAILED: status.UNAVAILABLE,
  PLUGIN_FAILED: status.UNKNOWN,
  OUTCOME_UNKNOWN: status.DEADLINE_EXCEEDED,
  COUNTER_NOT_FOUND: status.NOT_FOUND,
  COUNTER_EXISTS: status.ALREADY_EXISTS,
  COUNTER_BOUND: status.OUT_OF_RANGE,
  UNAUTHENTICATED: status.UNAUTHENTICATED,
  FORBIDDEN: status.PERMISSION_DENIED,
  CLOSED: status.UNAVAILABLE,
  STARTUP_FAILED: status.INTERNAL,
  INTERNAL: status.INTERNAL,
};

export function statusOf({ code, message }: TesseraError): StatusObject {
  const metadata = new Metadata();
  // To a remote caller, a node that is closing is just one that did not take the call.
  metadata.set(CODE_TRAILER, code === 'CLOSED' ? 'NOT_APPLIED' : code);
  const details = message.length > MAX_DETAILS_LENGTH ? `${message.slice(0, MAX_DETAILS_LENGTH)}…` : message;
  return { code: STATUSES[code], details: Buffer.from(details).toString(), metadata };
}

/** Undefined if the failure is the transport's, and the node gave no verdict. */
export function errorOf({ metadata, details }: StatusObject): TesseraError | undefined {
  const [code] = metadata.get(CODE_TRAILER);
  return code === undefined ? undefined : errorFromCode(String(code), details);
}
