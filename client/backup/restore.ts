import type { Backend } from '../../proto/backend.ts';
import type { ByteCache } from '../../proto/calls/byte-cache.ts';
import type { WriteOptions } from '../../proto/calls/call-options.ts';
import { messageOf, OutcomeUnknownError, TesseraError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import { METADATA_CACHE, wrapText } from '../../proto/schema/metadata-cache.ts';
import type { RestoreCounts, RestoreOptions, RestoreSummary } from './backup-api.ts';
import { BlockKind, BlockReader } from './blocks.ts';
import { type Manifest, type SavedEntry, unpackEntries, unpackManifest } from './contents.ts';
import { checkArguments, chosen } from './options.ts';
import { type Plan, plan } from './plan.ts';

type Tally = Record<keyof RestoreCounts, number>;

/**
 * Adds a backup's schemas, caches and entries to a cluster of any size, and removes nothing. It changes nothing before
 * it has checked the whole file and found no conflict. If it stops after that, it rejects with `OutcomeUnknownError`
 * or the signal's reason, and can be run again. A local or invalidation cache is restored to one member.
 */
export async function restore(backend: Backend, path: string, options: RestoreOptions = {}): Promise<RestoreSummary> {
  checkArguments(path, options, ['overwrite', 'keepDefinitions']);
  const file = await BlockReader.open(path);
  try {
    const manifest = await verify(file, options);
    const saved = chosen(manifest.caches, options.caches, 'The backup');
    const { schemas, caches } = await plan(backend, manifest.schemas, saved, options.keepDefinitions ?? false);
    const tallies = new Map(saved.map(({ name }) => [name, { restored: 0, kept: 0, expired: 0 }]));
    const sum = (count: keyof Tally): number => [...tallies.values()].reduce((total, it) => total + it[count], 0);
    try {
      await define(backend, { schemas, caches }, options.signal);
      await fill(backend, file, tallies, options);
    } catch (error) {
      options.signal?.throwIfAborted();
      if (!(error instanceof TesseraError)) throw error;
      const progress = `The restore stopped after writing ${sum('restored')} of its entries, and can be run again.`;
      throw new OutcomeUnknownError(`${progress} ${error.message}`, { cause: error });
    }
    return {
      backedUpAt: new Date(manifest.startedAt),
      caches: caches.map(({ definition: { name, mode }, exists }) => ({
        name,
        mode,
        created: !exists,
        ...tallies.get(name)!,
      })),
      schemas: schemas.map(({ name }) => name).sort(),
      restored: sum('restored'),
      kept: sum('kept'),
      expired: sum('expired'),
    };
  } finally {
    await file.close();
  }
}

async function verify(file: BlockReader, { signal, onProgress }: RestoreOptions): Promise<Manifest> {
  const counts = new Map<string, number>();
  let total = 0;
  let manifest!: Manifest;
  for await (const { kind, content, fraction } of file.blocks()) {
    signal?.throwIfAborted();
    try {
      if (kind === BlockKind.manifest) {
        manifest = unpackManifest(content);
      } else {
        const { cache, entries } = unpackEntries(content);
        if (kind !== BlockKind.entries || !entries.every(isSound)) throw new Error('A block is malformed.');
        counts.set(cache, (counts.get(cache) ?? 0) + entries.length);
        total += entries.length;
      }
    } catch (error) {
      throw file.corrupt(`its checksums hold, but not its contents (${messageOf(error)})`);
    }
    onProgress?.({ stage: 'checking', fraction, entries: total });
  }
  const short = manifest.caches.find(({ name, entries }) => entries !== (counts.get(name) ?? 0));
  if (short) throw file.corrupt(`it does not hold as many entries of '${short.name}' as it says`);
  return manifest;
}

function isSound({ key, value, maxIdleMs }: SavedEntry): boolean {
  const fits = ({ length }: Uint8Array, limit: number): boolean => length > 0 && length <= limit;
  return fits(key, limits.keyBytes) && fits(value, limits.valueBytes) && maxIdleMs <= limits.durationMs;
}

async function define(backend: Backend, { schemas, caches }: Plan, signal: AbortSignal | undefined): Promise<void> {
  // A `keyEntity` may lie in a file that comes later, which only the metadata cache waits for.
  const metadata = backend.cache(METADATA_CACHE);
  for (const { name, text } of schemas) await metadata.put(wrapText(name), wrapText(text), undefined, { signal });
  for (const { name, text } of schemas) {
    signal?.throwIfAborted();
    // It changes nothing, unless it refuses a text that has stayed faulty.
    await backend.registerSchema(name, text);
  }
  for (const { definition, exists } of caches) {
    signal?.throwIfAborted();
    const { name, ...settings } = definition;
    if (!exists) await backend.createCache(name, settings, true);
  }
}

/** Writes the entries of the caches that have a tally. */
async function fill(
  backend: Backend,
  file: BlockReader,
  tallies: ReadonlyMap<string, Tally>,
  options: RestoreOptions,
): Promise<void> {
  let total = 0;
  for await (const { kind, content, fraction } of file.blocks()) {
    options.signal?.throwIfAborted();
    const block = kind === BlockKind.entries ? unpackEntries(content) : undefined;
    const tally = block && tallies.get(block.cache);
    if (tally) {
      await write(backend.cache(block.cache), block.entries, tally, options);
      total += block.entries.length;
    }
    options.onProgress?.({ stage: 'restoring', fraction, entries: total });
  }
}

/** Waits for every write even if one fails, so that the tally is final. */
async function write(cache: ByteCache, entries: SavedEntry[], tally: Tally, options: RestoreOptions): Promise<void> {
  const { overwrite, timeoutMs, signal } = options;
  const now = Date.now();
  const writes = entries.map(async (entry): Promise<keyof Tally> => {
    const expiry = remainingLife(entry, now);
    if (expiry === undefined) return 'expired';
    const expected = overwrite ? undefined : 'absent';
    return (await cache.put(entry.key, entry.value, expected, { ...expiry, timeoutMs, signal })) ? 'restored' : 'kept';
  });
  const outcomes = await Promise.allSettled(writes);
  for (const outcome of outcomes) if (outcome.status === 'fulfilled') tally[outcome.value]++;
  for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
}

/** Undefined if nothing remains. "Never" is spelt out, or the entry would get the cache's default. */
function remainingLife({ lifespanEnd, maxIdleMs, lastUsed }: SavedEntry, now: number): WriteOptions | undefined {
  if ((lifespanEnd > 0 && lifespanEnd <= now) || (maxIdleMs > 0 && lastUsed + maxIdleMs <= now)) return undefined;
  return {
    lifespan: lifespanEnd > 0 ? Math.min(lifespanEnd - now, limits.durationMs) : 'never',
    maxIdle: maxIdleMs || 'never',
  };
}
