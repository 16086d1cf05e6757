/**
 * Writes a data folder with today's code and packs it, to pin the formats in it:
 *
 *     node dist/scripts/data-folder-fixture.js test/fixtures/data-folder-2.json.br
 *
 * Add a fixture when a format changes, and never rewrite one that has been released.
 */
import { mkdir, mkdtemp, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { brotliCompressSync, brotliDecompressSync } from 'node:zlib';
import { type EmbeddedGrid, startNode } from '../index.ts';

const SCHEMA = `syntax = "proto3";
package fixture;

/** @Indexed @GeoPoint(fieldName = "place") */
message Book {
  /** @Text */
  string title = 1;
  /** @Basic */
  int32 year = 2;
  /** @Keyword */
  repeated string tags = 3;
  /** @Latitude */
  double lat = 4;
  /** @Longitude */
  double lon = 5;
}`;

const WORDS = ['dune', 'river', 'stone', 'été', 'night'];

/** The cache `books`, by key. */
export const BOOKS = new Map(
  Array.from({ length: 100 }, (_, n) => {
    const [title, tags] = [`${WORDS[n % 5]} ${WORDS[n % 3]}`, WORDS.slice(0, 1 + (n % 4))];
    return [n, { _type: 'fixture.Book', title, year: 1900 + n, tags, lat: 1 + (n % 10), lon: 1 + (n % 7) }];
  }),
);

export function startOn(dataDir: string): Promise<EmbeddedGrid> {
  return startNode({ dataDir, name: 'fixture', machine: 'fixture', port: 0, clusterPort: 0, logLevel: 'error' });
}

export async function unpack(fixture: string | URL, folder: string): Promise<void> {
  const files: Record<string, string> = JSON.parse(brotliDecompressSync(await readFile(fixture)).toString());
  for (const [path, content] of Object.entries(files)) {
    await mkdir(dirname(join(folder, path)), { recursive: true });
    await writeFile(join(folder, path), content, 'base64');
  }
}

async function pack(folder: string, fixture: string): Promise<void> {
  const files: Record<string, string> = {};
  for (const entry of await readdir(folder, { recursive: true, withFileTypes: true })) {
    const path = join(entry.parentPath, entry.name);
    if (!entry.isFile() || entry.name.endsWith('-lock')) continue;
    files[relative(folder, path).replaceAll(sep, '/')] = await readFile(path, 'base64');
  }
  await writeFile(fixture, brotliCompressSync(JSON.stringify(files)));
}

async function fill(grid: EmbeddedGrid): Promise<void> {
  await grid.schemas.register('books.proto', SCHEMA);
  const store = { type: 'local' };
  // Nothing but the files can then be why it is indexed after a start.
  const indexing = { storage: 'filesystem', path: 'search/books', mode: 'manual', startupMode: 'none' } as const;
  const books = await grid.createCache('books', { segments: 4, store, indexing });
  await books.putAll([...BOOKS, [-1, BOOKS.get(0)]]);
  await books.reindex();
  await books.remove(-1);
  const notes = await grid.createCache('notes', {
    segments: 2,
    store: { ...store, mode: 'passivation' },
    eviction: { maxCount: 10 },
  });
  await notes.put('plain', 'text');
  await notes.put('timed', { pages: [1, 2] }, { lifespan: '300000d' });
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const fixture = process.argv[2];
  if (fixture === undefined) throw new Error('Name the file to write.');
  const folder = await mkdtemp(join(tmpdir(), 'tessera-fixture-'));
  const grid = await startOn(folder);
  await fill(grid).finally(() => grid.close());
  await pack(folder, fixture);
  await rm(folder, { recursive: true });
}
