import { CALL_OPTIONS, checkCallOptions } from '../../proto/calls/call-options.ts';
import { Deadline } from '../../proto/calls/deadline.ts';
import { systemClock } from '../../proto/clock.ts';
import { InvalidArgumentError, NotAppliedError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import { checkWholeNumber } from '../../proto/options.ts';
import { parseSize } from '../../proto/units.ts';
import { convert } from '../codec.ts';
import type { BuiltQuery } from '../query-api.ts';
import { marshalParams, statementOf } from '../query-request.ts';
import type { ContinuousQuery, ContinuousQueryOptions } from './continuous-api.ts';
import { type Keeping, KeptAnswer, type Source } from './kept-answer.ts';

const OPTIONS = [...CALL_OPTIONS, 'params', 'onChange', 'keepValues', 'maxCount', 'maxBytes'];
const DEFAULT_MAX_COUNT = 100_000;
const DEFAULT_MAX_BYTES = 256 * 1024 * 1024;

/** Closing the grid does not wait for the first answer, which depends on the caller's listener: it ends the query. */
export async function startContinuousQuery<K, Hit>(
  source: Source,
  query: string | BuiltQuery,
  options: ContinuousQueryOptions<K, Hit> = {},
): Promise<ContinuousQuery<K, Hit>> {
  const { session, cache } = source;
  checkCallOptions(options, OPTIONS);
  const keeping = keepingOf(options);
  const { text, params } = statementOf(query, options.params);
  const { timeoutMs = limits.timeoutMs, signal } = options;
  signal?.throwIfAborted();
  const deadline = new Deadline(systemClock, timeoutMs, signal);
  const late = (): Error =>
    new NotAppliedError(`The continuous query on '${cache}' did not have its first answer within ${timeoutMs} ms.`);

  const opening = session.run(async (backend) => {
    const marshalled = await convert(session, options, (schemas) => marshalParams(params, schemas));
    return backend.continuousQuery(cache, { text, params: marshalled });
  });
  let answer: KeptAnswer<K, Hit> | undefined;
  try {
    answer = new KeptAnswer(await deadline.race(opening, late), source, keeping);
    await deadline.race(answer.gathered, late);
    return answer;
  } catch (error) {
    answer?.close();
    opening.then((stream) => stream.close()).catch(() => {});
    throw error;
  }
}

function keepingOf<K, Hit>(options: ContinuousQueryOptions<K, Hit>): Keeping<K, Hit> {
  const { onChange, keepValues = true, maxCount = DEFAULT_MAX_COUNT, maxBytes = DEFAULT_MAX_BYTES } = options;
  if (onChange !== undefined && typeof onChange !== 'function') {
    throw new InvalidArgumentError("'onChange' must be a function.");
  }
  if (typeof keepValues !== 'boolean') throw new InvalidArgumentError("'keepValues' must be true or false.");
  return {
    onChange,
    keepValues,
    maxCount: checkWholeNumber(maxCount, 'maxCount', 1, limits.continuousHits),
    maxBytes: parseSize(maxBytes, 'maxBytes'),
  };
}
