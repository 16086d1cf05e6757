// What the blocks of a backup hold. Numbers are varints, and text and bytes follow their length.
//
//   entries  = the cache's name, then for each: key, value, end of its lifespan, max-idle, when it was last used
//   manifest = JSON
import type { CacheSettings } from '../../proto/cache-settings.ts';
import type { ByteEntry } from '../../proto/calls/page.ts';
import { WireReader } from '../../proto/wire/reader.ts';
import { WireWriter } from '../../proto/wire/writer.ts';

/** A block ends with the entry that reaches either. A restore has one block's writes under way at a time. */
const BLOCK_BYTES = 1024 * 1024;
const BLOCK_ENTRIES = 4096;

/** Times are milliseconds since 1970, and 0 stands for "none". */
export interface SavedEntry {
  readonly key: Uint8Array;
  readonly value: Uint8Array;
  readonly lifespanEnd: number;
  readonly maxIdleMs: number;
  readonly lastUsed: number;
}

export interface Manifest {
  /** Milliseconds since 1970. */
  readonly startedAt: number;
  readonly schemas: readonly { readonly name: string; readonly text: string }[];
  /** A cache that was dropped while it was being read may have blocks, but is not listed. */
  readonly caches: readonly SavedCache[];
}

export interface SavedCache {
  readonly name: string;
  readonly settings: CacheSettings;
  readonly entries: number;
}

/** Packs one cache's entries into the contents of blocks. */
export async function* packEntries(
  cache: string,
  pages: AsyncIterable<readonly ByteEntry[]>,
): AsyncGenerator<{ content: Uint8Array; count: number }, void> {
  const wire = new WireWriter();
  let count = 0;
  for await (const page of pages) {
    for (const { key, value, metadata } of page) {
      if (count++ === 0) wire.string(cache);
      wire.bytes(key);
      wire.bytes(value);
      wire.varint(metadata?.lifespanMs ? metadata.created + metadata.lifespanMs : 0);
      wire.varint(metadata?.maxIdleMs ?? 0);
      wire.varint(metadata?.lastUsed ?? 0);
      if (count < BLOCK_ENTRIES && wire.length < BLOCK_BYTES) continue;
      yield { content: wire.take(), count };
      count = 0;
    }
  }
  if (count > 0) yield { content: wire.take(), count };
}

/** Keys and values are views of the content. */
export function unpackEntries(content: Uint8Array): { cache: string; entries: SavedEntry[] } {
  const wire = new WireReader(content);
  const cache = wire.string();
  const entries: SavedEntry[] = [];
  while (!wire.done) {
    if (entries.length === BLOCK_ENTRIES) throw new Error('A block has too many entries.');
    entries.push({
      key: wire.bytes(),
      value: wire.bytes(),
      lifespanEnd: wire.varint(),
      maxIdleMs: wire.varint(),
      lastUsed: wire.varint(),
    });
  }
  return { cache, entries };
}

export function packManifest(manifest: Manifest): Uint8Array {
  return Buffer.from(JSON.stringify(manifest));
}

/** Checks the shape. Names, settings and schemas have checks of their own. */
export function unpackManifest(content: Buffer): Manifest {
  const manifest: Manifest = JSON.parse(content.toString());
  const isListOfNamed = (list: unknown): boolean =>
    Array.isArray(list) && list.every((item) => typeof item?.name === 'string');
  if (Number.isSafeInteger(manifest?.startedAt) && isListOfNamed(manifest.schemas) && isListOfNamed(manifest.caches)) {
    return manifest;
  }
  throw new Error('The manifest is malformed.');
}
