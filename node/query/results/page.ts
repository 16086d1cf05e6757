import type { QuerySettings } from '../../../proto/cache-settings.ts';
import { InvalidQueryError, LimitExceededError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import type { QueryRequest } from '../../../proto/query.ts';

const DEFAULT_MAX_RESULTS = 100;

/** Which of a query's rows are wanted. */
export interface Page {
  readonly offset: number;
  readonly maxResults: number;
  /** Counting may stop past this many rows. It is never short of the page's end. */
  readonly countTo: number;
  /** The k of a nearest-neighbour search that gives none. */
  readonly defaultK: number;
  /** In a stream, the sort values and key of the last row so far, or nothing. Its pages may be cut short to fit. */
  readonly after: string | undefined;
}

export function pageOf(request: Partial<QueryRequest>, settings: QuerySettings = {}): Page {
  const { defaultMaxResults = DEFAULT_MAX_RESULTS } = settings;
  const { offset = 0, maxResults = defaultMaxResults, hitCountAccuracy = settings.hitCountAccuracy } = request;
  checkCount(offset, 'offset');
  checkCount(maxResults, 'maxResults');
  checkCount(hitCountAccuracy ?? 0, 'hitCountAccuracy');
  const end = offset + maxResults;
  if (end > limits.queryRows) {
    throw new LimitExceededError(
      `offset + maxResults is ${end}; the limit is ${limits.queryRows}. To go further, stream the query.`,
    );
  }
  if (request.cursor === undefined) {
    const countTo = Math.max(hitCountAccuracy ?? Infinity, end);
    return { offset, maxResults, countTo, defaultK: maxResults, after: undefined };
  }
  if (offset > 0 || maxResults === 0) throw new InvalidQueryError('A stream takes no offset, and no empty pages.');
  return { offset, maxResults, countTo: end, defaultK: defaultMaxResults, after: '' };
}

function checkCount(count: number, name: string): void {
  if (Number.isInteger(count) && count >= 0) return;
  throw new InvalidQueryError(`${name} must be a whole number, 0 or more, but it is ${count}.`);
}
