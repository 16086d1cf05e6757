import { existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { SystemFiles } from '../../cluster/runtime/system-files.ts';
import { FrameReader, framed } from '../../node/index/disk/frames.ts';
import { BOOKS, startOn, unpack } from '../../scripts/data-folder-fixture.ts';

function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'tessera-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return folder;
}

test('a data folder of the first format opens whole: the member, schemas, caches, entries and the index', async () => {
  const folder = temporaryFolder();
  await unpack(new URL('../fixtures/data-folder-1.json.br', import.meta.url), folder);
  const grid = await startOn(folder);
  onTestFinished(() => grid.close());
  const [books, notes] = [await grid.getCache('books'), await grid.getCache('notes')];
  expect(await grid.members()).toHaveLength(1);
  expect(await notes.settings()).toMatchObject({ eviction: { maxCount: 10 } });
  expect([await books.size(), await books.getAll(BOOKS.keys())]).toEqual([BOOKS.size, BOOKS]);
  expect(await notes.get('plain')).toBe('text');
  expect(await notes.getWithMetadata('timed')).toMatchObject({
    value: { pages: [1, 2] },
    lifespanMs: 300_000 * 86_400_000,
  });

  expect((await books.searchStatistics()).index).toMatchObject({ entries: { 'fixture.Book': BOOKS.size }, backlog: 0 });
  const conditions = {
    'year >= 1990': ({ year }) => year >= 1990,
    "tags = 'été'": ({ tags }) => tags.includes('été'),
    'place WITHIN BOX(3.5, 0, 0, 2.5)': ({ lat, lon }) => lat < 3.5 && lon < 2.5,
    "title : 'été'": ({ title }) => title.includes('été'),
  };
  for (const [condition, holds] of Object.entries(conditions)) {
    const { hits } = await books.query(`FROM fixture.Book WHERE ${condition} ORDER BY year`);
    expect(hits).toEqual([...BOOKS.values()].filter(holds));
  }
  // Text is scanned where Node has another version of Unicode than the one that wrote the fixture.
  expect((await books.searchStatistics()).queries.scanned.count).toBeLessThanOrEqual(1);
  expect(JSON.stringify(await books.query('EXPLAIN FROM fixture.Book WHERE year = 1950'))).toContain('Look up');

  await grid.dropCache('books');
  await grid.close();
  expect([readdirSync(join(folder, 'search/books')), readdirSync(join(folder, 'indexes'))]).toEqual([[], []]);
});

test('a file of several frames is read back, but not once it has lost a frame or has two out of order', async () => {
  const files = new SystemFiles(temporaryFolder(), 0);
  const content = Buffer.alloc(600_000, 'abcdefg');
  const frames = [];
  async function* pieces() {
    yield* [content.subarray(0, 5), content.subarray(5)];
  }
  for await (const frame of framed(pieces())) frames.push(frame);
  const read = async (...order: number[]) => {
    await files.write(
      'a/file',
      order.map((at) => frames[at]),
    );
    return new FrameReader(files, 'a/file', new AbortController().signal).fill(new Uint8Array(content.length));
  };
  expect(content.equals(await read(0, 1, 2))).toBe(true);
  await expect(read(0, 1)).rejects.toThrow('cut short');
  await expect(read(1, 0, 2)).rejects.toThrow('checksum');
});

test("a file does not take the last of the disk's space", async () => {
  const folder = temporaryFolder();
  const files = new SystemFiles(folder, Number.MAX_SAFE_INTEGER);
  await expect(files.write('a/file', [Buffer.of(1)])).rejects.toThrow('would leave less');
  await files.remove('a');
  expect([existsSync(join(folder, 'a')), await files.list('a')]).toEqual([false, []]);
});
