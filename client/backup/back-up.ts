import type { Backend } from '../../proto/backend.ts';
import type { CacheDefinition, CacheSettings } from '../../proto/cache-settings.ts';
import type { ReadOptions } from '../../proto/calls/call-options.ts';
import { Flag } from '../../proto/calls/operation.ts';
import { CacheNotFoundError } from '../../proto/errors.ts';
import type { BackupOptions, BackupSummary } from './backup-api.ts';
import { BlockKind, BlockWriter } from './blocks.ts';
import { packEntries, packManifest, type SavedCache } from './contents.ts';
import { NewFile } from './new-file.ts';
import { checkArguments, chosen } from './options.ts';

/**
 * Saves schemas, caches and entries to a new file while the cluster goes on serving. It is not a snapshot across keys:
 * an entry that is present throughout is in it once, with a value that it had meanwhile. Of a local or invalidation
 * cache it saves one member's contents. If it fails, it leaves no file.
 */
export async function backUp(backend: Backend, path: string, options: BackupOptions = {}): Promise<BackupSummary> {
  checkArguments(path, options, ['overwrite']);
  const startedAt = Date.now();
  const definitions = chosen(await backend.listCaches(), options.caches, 'The cluster');
  const file = await NewFile.create(path, options.overwrite ?? false);
  try {
    const writer = await BlockWriter.begin(file);
    const caches = await saveCaches(backend, definitions, writer, options);
    // Read last, so that they cover the types that were registered and used meanwhile.
    const schemas = [...(await backend.refreshSchemas()).files].map(([name, text]) => ({ name, text }));
    await writer.write(BlockKind.manifest, packManifest({ startedAt, schemas, caches }));
    options.signal?.throwIfAborted();
    await file.publish();
    return {
      caches: caches.map(({ name, settings, entries }) => ({ name, mode: settings.mode!, entries })),
      schemas: schemas.map(({ name }) => name).sort(),
      entries: caches.reduce((sum, { entries }) => sum + entries, 0),
      bytes: file.bytes,
    };
  } finally {
    await file.discard();
  }
}

async function saveCaches(
  backend: Backend,
  definitions: readonly CacheDefinition[],
  writer: BlockWriter,
  { caches: named, onProgress, timeoutMs, signal }: BackupOptions,
): Promise<SavedCache[]> {
  /** A cache that is dropped meanwhile is left out, unless it was asked for by name. */
  const passIfDropped = (error: unknown): number => {
    if (error instanceof CacheNotFoundError && named === undefined) return 0;
    throw error;
  };
  let expected = 0;
  // What a read-only store holds is not the cache's to save.
  const optionsFor = ({ store }: CacheSettings): ReadOptions => ({
    timeoutMs,
    signal,
    skipLoad: store?.mode === 'read-only',
  });
  for (const definition of onProgress ? definitions : []) {
    expected += await backend.cache(definition.name).size(optionsFor(definition)).catch(passIfDropped);
  }
  const saved: SavedCache[] = [];
  let total = 0;
  for (const { name, ...settings } of definitions) {
    try {
      const before = total;
      const pages = backend.cache(name).pages(optionsFor(settings), Flag.withMetadata);
      for await (const { content, count } of packEntries(name, pages)) {
        await writer.write(BlockKind.entries, content);
        total += count;
        onProgress?.({ stage: 'saving', fraction: total / Math.max(total, expected), entries: total });
      }
      saved.push({ name, settings, entries: total - before });
    } catch (error) {
      passIfDropped(error);
    }
  }
  return saved;
}
