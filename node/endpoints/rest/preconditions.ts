import type { ByteCache, Expectation } from '../../../proto/calls/byte-cache.ts';
import { NotAppliedError } from '../../../proto/errors.ts';
import type { Call } from './call.ts';
import { HttpError } from './failures.ts';

/** How often a write is tried again because the entry changed under it and still met the conditions. */
const ATTEMPTS = 16;

export const etagOf = (version: number): string => `"${version}"`;

/** `If-Match` and `If-None-Match`, as RFC 9110 has them. An entry's tag is its version. */
export class Preconditions {
  readonly #match: readonly string[] | undefined;
  readonly #noneMatch: readonly string[] | undefined;

  constructor(call: Call) {
    this.#match = tagsOf(call.header('if-match'));
    this.#noneMatch = tagsOf(call.header('if-none-match'))?.map((tag) => tag.replace(/^W\//, ''));
  }

  /** Throws unless `If-Match` holds. The version of an absent entry is undefined. */
  checkMatch(version: number | undefined): void {
    if (this.#match && !includes(this.#match, version)) throw preconditionFailed('If-Match');
  }

  /** Whether `If-None-Match` names this version. */
  excludes(version: number | undefined): boolean {
    return this.#noneMatch !== undefined && includes(this.#noneMatch, version);
  }

  get given(): boolean {
    return this.#match !== undefined || this.#noneMatch !== undefined;
  }

  /** Makes a write atomic with the conditions. `attempt` resolves to undefined if its expectation did not hold. */
  async write<T>(
    cache: ByteCache,
    key: Uint8Array,
    attempt: (expected: Expectation) => Promise<T | undefined>,
  ): Promise<T> {
    for (let count = 0; count < ATTEMPTS; count++) {
      const version = (await cache.get(key))?.version;
      this.checkMatch(version);
      if (this.excludes(version)) throw preconditionFailed('If-None-Match');
      const result = await attempt(this.#expectationOf(version));
      if (result !== undefined) return result;
    }
    throw new NotAppliedError('The entry kept changing while the conditions were checked. Try again.');
  }

  #expectationOf(version: number | undefined): Expectation {
    if (version === undefined) return 'absent';
    return this.#match?.includes('*') && !this.#noneMatch ? 'present' : { version };
  }
}

/** The quotes are optional, as Infinispan's tags have none and a shell takes them off. */
function tagsOf(header: string | undefined): string[] | undefined {
  return header?.split(',').map((tag) => tag.trim().replaceAll('"', ''));
}

function includes(tags: readonly string[], version: number | undefined): boolean {
  return version !== undefined && (tags.includes('*') || tags.includes(String(version)));
}

function preconditionFailed(header: string): Error {
  return new HttpError(
    'PRECONDITION_FAILED',
    `${header} does not hold for the entry as it is now. Nothing was changed.`,
  );
}
