import { InvalidArgumentError } from '../errors.ts';
import { limits } from '../limits.ts';
import { checkOptionNames, checkWholeNumber } from '../options.ts';

/** Bounds one call. A bulk call or an iteration applies the timeout to each of its steps. */
export interface CallOptions {
  /** How long to keep trying, through failovers if need be. At most five minutes. */
  readonly timeoutMs?: number;
  /** Stops waiting. The call rejects with the signal's reason, or with `OutcomeUnknownError` if a write is under way. */
  readonly signal?: AbortSignal;
}

export const DEFAULT_TIMEOUT_MS = 15_000;

const NAMES = ['timeoutMs', 'signal'];

export function checkCallOptions(options: CallOptions): void {
  checkOptionNames(options, 'option', NAMES);
  if (options.timeoutMs !== undefined) checkWholeNumber(options.timeoutMs, 'timeoutMs', 1, limits.timeoutMs);
  if (options.signal !== undefined && !(options.signal instanceof AbortSignal)) {
    throw new InvalidArgumentError("'signal' must be an AbortSignal.");
  }
}
