import { CALL_OPTIONS, type CallOptions, checkCallOptions } from '../../proto/calls/call-options.ts';
import { CacheNotFoundError, InvalidArgumentError } from '../../proto/errors.ts';
import { didYouMean } from '../../proto/suggest.ts';

/** How far a backup or a restore has come. */
export interface BackupProgress {
  /** A restore first checks the whole file, and then restores it. */
  readonly stage: 'saving' | 'checking' | 'restoring';
  /** Of this stage, from 0 to 1. An estimate. */
  readonly fraction: number;
  /** Entries that this stage has dealt with. */
  readonly entries: number;
}

/** `timeoutMs` bounds each read or write of entries, not the whole. */
export interface CommonOptions extends CallOptions {
  /** Covers only these caches. Schemas belong to no cache, so all of them are covered regardless. */
  readonly caches?: readonly string[];
  readonly onProgress?: (progress: BackupProgress) => void;
}

/** `switches` are the further options, each true or false. */
export function checkArguments<Options extends CommonOptions>(
  path: string,
  options: Options,
  switches: readonly (keyof Options & string)[],
): void {
  if (typeof path !== 'string' || path === '') throw new InvalidArgumentError("Give the backup file's path as text.");
  checkCallOptions(options, [...CALL_OPTIONS, 'caches', 'onProgress', ...switches]);
  const { caches, onProgress } = options;
  if (caches !== undefined && !(Array.isArray(caches) && caches.every((name) => typeof name === 'string'))) {
    throw new InvalidArgumentError("'caches' must be a list of names.");
  }
  if (onProgress !== undefined && typeof onProgress !== 'function') {
    throw new InvalidArgumentError("'onProgress' must be a function.");
  }
  const misused = switches.find((name) => options[name] !== undefined && typeof options[name] !== 'boolean');
  if (misused !== undefined) throw new InvalidArgumentError(`'${misused}' must be true or false.`);
  options.signal?.throwIfAborted();
}

/** The caches that were asked for, among those that `holder` has. */
export function chosen<Cache extends { readonly name: string }>(
  caches: readonly Cache[],
  wanted: readonly string[] | undefined,
  holder: string,
): readonly Cache[] {
  if (wanted === undefined) return caches;
  const names = caches.map(({ name }) => name);
  const missing = wanted.find((name) => !names.includes(name));
  if (missing === undefined) return caches.filter(({ name }) => wanted.includes(name));
  throw new CacheNotFoundError(`${holder} has no cache named '${missing}'.${didYouMean(missing, names)}`);
}
