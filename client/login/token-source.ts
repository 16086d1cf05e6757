import { detached } from '../../proto/ambient.ts';
import { Deadline } from '../../proto/calls/deadline.ts';
import { type Monotonic, systemClock } from '../../proto/clock.ts';
import { causeOf, InvalidArgumentError, NotAppliedError } from '../../proto/errors.ts';
import type { TokenAuth } from './auth-api.ts';

/** The connections to a cluster's members log in at about the same moment, and share one answer of the function. */
const SHARED_MS = 500;

export function tokenSource(token: TokenAuth['token'], timeoutMs: number): () => Promise<string> {
  if (typeof token !== 'function') {
    const fixed = checkToken(token, "'auth.token' must be an access token, or a function that gives one.");
    return async () => fixed;
  }
  const ask = async (): Promise<string> => {
    const answer = Promise.resolve().then(() => detached(token));
    const late = (): Error => new Error(`it gave nothing within ${timeoutMs} ms.`);
    const given = await new Deadline(systemClock, timeoutMs, undefined).race(answer, late).catch((cause: unknown) => {
      throw new NotAppliedError(`The function 'auth.token' failed: ${causeOf(cause)}`, { cause });
    });
    return checkToken(given, "The function 'auth.token' must give an access token.");
  };
  let latest: Promise<string>;
  let sharedUntil: Monotonic = -Infinity;
  return () => {
    if (systemClock.now() >= sharedUntil) {
      sharedUntil = Infinity;
      latest = ask().finally(() => (sharedUntil = systemClock.now() + SHARED_MS));
    }
    return latest;
  };
}

/** A token that was read from a file has a line break at its end. */
function checkToken(token: unknown, usage: string): string {
  if (typeof token === 'string' && /^[\w.~+/-]+=*$/.test(token.trim())) return token.trim();
  throw new InvalidArgumentError(`${usage} That is text without spaces, and without the word Bearer.`);
}
