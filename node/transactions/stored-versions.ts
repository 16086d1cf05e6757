import type { Clock } from '../../proto/clock.ts';
import { NotAppliedError, type TesseraError } from '../../proto/errors.ts';
import { keyName } from '../../proto/key-name.ts';
import { current } from '../expiry/expire.ts';
import type { Loader } from '../persistence/shared/loader.ts';
import { Effect } from '../replication/write.ts';

/** By `keyName`: the version of each key, or 0 if it is absent. It holds only until the callback returns. */
export type StoredVersions = ReadonlyMap<string, number>;

/** No read has seen this version. */
const OVERWRITTEN = -1;

/**
 * Finds the versions of keys that may be only in a shared store. Each answer is true for a moment, and loading one key
 * may evict another, so it follows the log until all are in.
 */
export function lookUpVersions(
  loader: Loader,
  keys: readonly Uint8Array[],
  clock: Clock,
  done: (outcome: StoredVersions | TesseraError) => void,
): void {
  const { primary, wrote } = loader.link;
  const versions = new Map<string, number>();
  const unfollow = wrote.on(({ effect, key }) => {
    if (effect === Effect.clear) for (const name of versions.keys()) versions.set(name, 0);
    else if (!versions.has(keyName(key))) return;
    else if (effect === Effect.put) versions.set(keyName(key), OVERWRITTEN);
    else if (effect === Effect.remove || effect === Effect.expire) versions.set(keyName(key), 0);
  });
  let failure: TesseraError | undefined;
  let awaited = 1;
  const answered = (): void => {
    if (--awaited > 0) return;
    unfollow();
    done(failure ?? versions);
  };
  for (const key of keys) {
    const entry = current(primary, key, clock);
    if (entry) {
      versions.set(keyName(key), entry.version);
      continue;
    }
    awaited++;
    loader.load(key, true, (certain, error) => {
      if (certain) versions.set(keyName(key), current(primary, key, clock)?.version ?? 0);
      else failure ??= error ?? new NotAppliedError('A key changed while its store was being read.');
      answered();
    });
  }
  answered();
}
