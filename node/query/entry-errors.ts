// Why a query fails on one entry.
import { InvalidQueryError, LimitExceededError, PluginError } from '../../proto/errors.ts';
import { describeKey } from '../../proto/schema/mismatch.ts';
import type { Plan } from './plan/plan.ts';
import { Malformed, Oversized, Unanalyzable } from './scan/cursor.ts';

/** What to tell the user of an error that was thrown while the entry was being read. */
export function explained(error: unknown, key: Uint8Array, { entryType }: Plan): unknown {
  if (!(error instanceof Malformed)) return error;
  const entry = `The entry with key ${describeKey(key)}`;
  if (error instanceof Unanalyzable) return new PluginError(`${entry} cannot be searched: ${error.message}`);
  if (error instanceof Oversized) {
    return new LimitExceededError(`${entry} cannot be searched: ${error.message}. Shorten or remove the entry.`);
  }
  return new InvalidQueryError(
    `${entry} is not a valid ${entryType.name}: ${error.message}. Replace or remove the entry.`,
  );
}

/** The work on one entry cannot be cut into slices. */
export function tooCostly(key: Uint8Array): LimitExceededError {
  return new LimitExceededError(
    `The entry with key ${describeKey(key)} is too large for a query with so many conditions. Use fewer or simpler ones.`,
  );
}
