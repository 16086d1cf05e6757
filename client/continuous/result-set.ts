import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { RowChange } from '../../proto/continuous.ts';
import { LimitExceededError } from '../../proto/errors.ts';
import { keyName } from '../../proto/key-name.ts';
import type { Gap } from '../../proto/listening.ts';
import type { ResultEvent } from './continuous-api.ts';

export interface Bounds {
  readonly keepValues: boolean;
  readonly maxCount: number;
  readonly maxBytes: number;
}

interface Kept<K, Hit> {
  readonly key: K;
  readonly value: Hit | undefined;
  /** Of the cells. A version would not do: after a loss of data, another value may get the same one. */
  readonly digest: string;
  readonly segment: number;
  readonly bytes: number;
}

/**
 * The hits of a continuous query. A gap puts those of its segments in doubt. The nodes then report each hit there
 * again, which lifts the doubt, and what is still in doubt when they have finished is no longer in the answer.
 */
export class ResultSet<K, Hit> {
  /** By `keyName`. */
  readonly hits = new Map<string, Kept<K, Hit>>();
  /** Whether the first answer is still being gathered. */
  initial = true;
  readonly #bounds: Bounds;
  readonly #doubted = new Set<string>();
  #bytes = 0;
  #doubtedBytes = 0;

  constructor(bounds: Bounds) {
    this.#bounds = bounds;
  }

  /** For a join or an update, which is told by what we hold. Undefined if it is no news. */
  put({ key: bytes, cells, segment }: RowChange, key: K, value: Hit): ResultEvent<K, Hit> | undefined {
    const { keepValues } = this.#bounds;
    const name = keyName(bytes);
    const doubted = this.#doubted.has(name);
    const old = this.#release(name);
    const size = keepValues ? cells.reduce((sum, { length }) => sum + length, bytes.length) : bytes.length;
    const kept = { key, value: keepValues ? value : undefined, digest: digestOf(cells), segment, bytes: size };
    this.hits.set(name, kept);
    this.#bytes += size;
    this.#checkBounds();

    const { initial } = this;
    if (old === undefined) return { type: 'join', key, value, previous: undefined, initial };
    // Under other schemas, the same bytes may be another value.
    if (doubted && old.digest === kept.digest && isDeepStrictEqual(old.value, kept.value)) return undefined;
    return { type: 'update', key, value, previous: old.value, initial };
  }

  remove(name: string): ResultEvent<K, Hit> | undefined {
    const old = this.#release(name);
    this.hits.delete(name);
    return old && { type: 'leave', key: old.key, value: undefined, previous: old.value, initial: this.initial };
  }

  doubt({ segments, reason }: Gap): void {
    const named = new Set(segments);
    for (const [name, { segment, bytes }] of this.hits) {
      // The cache that we have switched to may have fewer segments.
      if (this.#doubted.has(name) || (reason !== 'switched' && !named.has(segment))) continue;
      this.#doubted.add(name);
      this.#doubtedBytes += bytes;
    }
  }

  /** Removes the hits that are in doubt, each when its event is taken. */
  *sweep(): Generator<ResultEvent<K, Hit>, void> {
    for (const name of this.#doubted) yield this.remove(name)!;
  }

  clear(): void {
    this.hits.clear();
    this.#doubted.clear();
  }

  /** Takes a hit off the accounts. It keeps its place, so that an iteration that is under way meets it only once. */
  #release(name: string): Kept<K, Hit> | undefined {
    const old = this.hits.get(name);
    if (old === undefined) return undefined;
    this.#bytes -= old.bytes;
    if (this.#doubted.delete(name)) this.#doubtedBytes -= old.bytes;
    return old;
  }

  /** Hits in doubt may be on their way out, so they get as much room again. */
  #checkBounds(): void {
    const { maxCount, maxBytes, keepValues } = this.#bounds;
    const exceeds = (all: number, doubted: number, most: number): boolean => all - Math.min(doubted, most) > most;
    if (exceeds(this.hits.size, this.#doubted.size, maxCount)) {
      throw new LimitExceededError(
        `The continuous query has more than ${maxCount} hits. Narrow the query, or raise 'maxCount'.`,
      );
    }
    if (!exceeds(this.#bytes, this.#doubtedBytes, maxBytes)) return;
    const advice = keepValues ? "Select fewer columns, set 'keepValues: false'," : 'Narrow the query,';
    throw new LimitExceededError(
      `The hits of the continuous query take more than ${maxBytes} bytes. ${advice} or raise 'maxBytes'.`,
    );
  }
}

function digestOf(cells: readonly Uint8Array[]): string {
  const hash = createHash('sha256');
  for (const cell of cells) hash.update(`${cell.length} `).update(cell);
  return hash.digest('binary');
}
