import { checkCallOptions, WRITE_OPTIONS, type WriteOptions } from '../proto/calls/call-options.ts';
import { type ErrorCode, TesseraError } from '../proto/errors.ts';

const TIMEOUT_MS = 500;
/** The faults of the program, which trying later would not mend. */
const REPORTED: readonly ErrorCode[] = [
  'INVALID_ARGUMENT',
  'LIMIT_EXCEEDED',
  'CLOSED',
  'CACHE_STOPPED',
  'CACHE_NOT_FOUND',
];

/** Makes a put whose failure costs only a later miss, so that it is worth neither a long wait nor an error. */
export async function bestEffort(
  put: (options: WriteOptions) => Promise<void>,
  options: WriteOptions = {},
): Promise<void> {
  checkCallOptions(options, WRITE_OPTIONS);
  try {
    await put({ ...options, timeoutMs: options.timeoutMs ?? TIMEOUT_MS });
  } catch (error) {
    if (error instanceof TesseraError ? REPORTED.includes(error.code) : !options.signal?.aborted) throw error;
  }
}
