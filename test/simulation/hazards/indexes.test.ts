import { describe, expect, test } from 'vitest';
import { ColumnBuilder } from '../../../node/index/column.ts';
import { Indexes } from '../../../node/index/indexes.ts';
import { TextIndexBuilder } from '../../../node/index/text/text-index-builder.ts';
import { Replica } from '../../../node/replication/replica.ts';
import type { CacheSettings, IndexingSettings } from '../../../proto/cache-settings.ts';
import { marshal, marshalKey, unmarshal } from '../../../proto/values/marshal.ts';
import { CACHE, type SimulatedNode } from '../grid.ts';
import { loadEnginesAtOnce, slowDown } from '../queries/instruments.ts';
import { unformed } from './scenario.ts';

const schemaWith = ({ title = '@Text', shelf = '' } = {}) => `syntax = "proto3";
  /** @Indexed @GeoPoint(fieldName = "place") */
  message Book {
    /** ${title} */ string title = 1;
    /** @Basic */ int32 year = 2;
    /** ${shelf} */ int32 shelf = 3;
    /** @Latitude */ double lat = 4;
    /** @Longitude */ double lon = 5;
  }`;
const WORDS = ['running', 'dune', 'river', 'runs', 'stone'];
const QUERIES = [
  'FROM Book WHERE year >= 1903 ORDER BY year DESC',
  "SELECT b.title, score(b) FROM Book b WHERE b.title : 'runs'",
  'FROM Book WHERE shelf = 1 AND place WITHIN CIRCLE(3, 3, 300000)',
];
const BOOKS = 60;
const SAVED = { segments: 4, store: { type: 'local' }, indexing: { storage: 'filesystem' } } as const;
const everywhere = { cache: CACHE, local: false };

/** A grid with an indexed cache of books in a local store, and a count of the values that it has analysed. */
async function library(
  indexing: IndexingSettings = {},
  { nodes = 1, ...settings }: CacheSettings & { nodes?: number } = {},
) {
  const cache = { ...SAVED, indexing: { ...SAVED.indexing, ...indexing }, ...settings };
  const grid = unformed({ nodes, seed: 1, cache });
  const { world, patches } = grid;
  const built = { texts: 0, values: 0 };
  const log: string[] = [];
  let scanning = false;
  world.onTrace = (line) => log.push(line);
  loadEnginesAtOnce(patches, () => world);
  patches.around(Indexes, 'of', (_, of, id) => (scanning ? undefined : of(id)));
  patches.around(TextIndexBuilder, 'add', (_, add, doc, value) => add(doc, value) ?? built.texts++);
  patches.around(ColumnBuilder, 'add', (_, add, doc, value) => add(doc, value) ?? built.values++);

  const on = <T>(call: (node: SimulatedNode['node']) => Promise<T>) =>
    grid.nodes[0].run(() => call(grid.nodes[0].node));
  const query = (text: string) => on((node) => node.query(CACHE, { text, params: new Map(), maxResults: 1000 }));
  const it = {
    grid,
    world,
    built,
    on,
    logged: (text: string) => log.filter((line) => line.includes(text)),
    files: () => grid.boots.at(-1).process.disk.files,
    paths: () => [...it.files().contents.keys()],
    register: (schema: string) => on((node) => node.registerSchema('books.proto', schema)),
    figures: async () => (await on((node) => node.search.statistics(everywhere))).index,
    index: () => grid.nodes[0].node.indexes.of(grid.topology.caches[0].id),
    reindex: () => on(() => it.index().reindex()),
    async explain(text: string) {
      const { rows } = await query(`EXPLAIN ${text}`);
      return rows.map(({ cells }) => unmarshal(cells[1], grid.nodes[0].node.schemas));
    },
    write(from: number, to: number, edition = 0, name = CACHE) {
      return on((node) => {
        const books = Array.from({ length: to - from }, (_, at) => {
          const n = from + at + edition;
          const title = `${WORDS[n % 5]} ${WORDS[n % 3]}`;
          const book = { _type: 'Book', title, year: 1900 + (n % 7), shelf: n % 2, lat: n % 9, lon: n % 4 };
          return [marshalKey(from + at, node.schemas), marshal(book, node.schemas)] as const;
        });
        return node.cache(name).putAll(books);
      });
    },
    /** Starts every node again, and runs until the indexes have done all that they will. */
    async restart(how: 'kill' | 'terminate', meanwhile = () => {}) {
      const ended = grid.nodes;
      for (const node of ended) node[how]();
      await world.until(() => grid.nodes.length === 0, 120_000);
      meanwhile();
      built.texts = built.values = 0;
      await world.settle(Promise.all(ended.map((node) => grid.restart(node))));
      await grid.untilSafe();
      await world.run(2500);
    },
    async expectAnswersOfAScan() {
      for (const text of QUERIES) {
        const answer = await query(text);
        scanning = true;
        expect(JSON.stringify(answer)).toBe(JSON.stringify(await query(text)));
        scanning = false;
        expect(answer.hitCount).toBeGreaterThan(0);
      }
      expect(grid.boots.flatMap(({ process }) => process.errors)).toEqual([]);
    },
  };
  await grid.form();
  await it.register(schemaWith());
  await it.write(0, BOOKS);
  return it;
}

describe('an index on disk', () => {
  test('is saved at a clean stop, and taken up without analysing an entry or writing a file', async () => {
    const it = await library({ commitInterval: '1h' });
    await it.world.run(2000);
    expect(it.paths()).toEqual([]);
    await it.restart('terminate');
    const saved = it.paths();
    await it.restart('terminate');
    expect(it.paths()).toEqual(saved);
    expect(it.built).toEqual({ texts: 0, values: 0 });
    expect(await it.figures()).toMatchObject({ entries: { Book: BOOKS }, backlog: 0 });
    await it.expectAnswersOfAScan();
  });

  test('lacks after a crash of every node only what was written since the last commit', async () => {
    const it = await library({}, { nodes: 2, store: { type: 'local', preload: true } });
    await it.world.run(2500);
    await it.write(BOOKS - 3, BOOKS + 2, 1);
    await it.on((node) => node.cache(CACHE).remove(marshalKey(0, node.schemas)));
    await it.restart('kill');
    // Each node has five entries to index, and may merge them once.
    expect(it.built.texts).toBeLessThanOrEqual(2 * 5 * 2);
    expect(await it.figures()).toMatchObject({ entries: { Book: 2 * (BOOKS + 1) }, backlog: 0 });
    await it.expectAnswersOfAScan();
  });

  test('does not pass for a later write that is given the key and the version of one that the store lost', async () => {
    const store = { type: 'local', mode: 'write-behind' } as const;
    const it = await library({ mode: 'manual', startupMode: 'none' }, { mode: 'local', segments: 1, store });
    it.grid.referee.watching = false;
    // As if the epochs before and after the crash were folded into the same bits.
    it.grid.patches.around(Replica, 'versionAt', (_, __, index) => index);
    const versionOfLast = async () =>
      (await it.on((node) => node.cache(CACHE).get(marshalKey(BOOKS, node.schemas))))?.version;
    await it.world.run(500);
    const { entries } = it.grid.nodes[0].process.disk;
    entries.failure = new Error('the disk is gone');
    // The first takes the place in the log that the barrier will have after the restart.
    await it.write(BOOKS, BOOKS + 1);
    await it.write(BOOKS, BOOKS + 1);
    const lost = await versionOfLast();
    await it.reindex();
    await it.world.run(1500);
    it.grid.nodes[0].process.errors.length = 0;
    await it.restart('kill', () => {
      entries.failure = undefined;
    });
    expect(await versionOfLast()).toBeUndefined();
    await it.write(BOOKS, BOOKS + 1, 1);
    expect(await versionOfLast()).toBe(lost);
    await it.restart('terminate');
    expect(await it.figures()).toMatchObject({ entries: { Book: BOOKS }, backlog: 1 });
    await it.expectAnswersOfAScan();
  });

  test('survives a crash in the middle of a commit, and one that leaves a merged run beside its sources', async () => {
    const it = await library();
    await it.world.run(2500);
    const sources = new Map(it.files().contents);
    await it.write(BOOKS, 2 * BOOKS);
    await it.world.run(3000);
    await it.write(0, 5, 1);
    await it.world.until(() => it.files().unflushed.size > 0);
    await it.restart('kill', () => sources.forEach((bytes, path) => void it.files().contents.set(path, bytes)));
    expect(it.built.texts).toBe(5);
    expect(await it.figures()).toMatchObject({ entries: { Book: 2 * BOOKS }, backlog: 0 });
    expect(it.paths().filter((path) => sources.has(path))).toEqual([]);
    await it.expectAnswersOfAScan();
  });

  test('that is damaged, cut short or foreign is discarded with one line in the log, and built again', async () => {
    const it = await library();
    await it.on((node) => node.createCache('twin', SAVED, false));
    await it.write(0, BOOKS, 0, 'twin');
    await it.world.run(2500);
    const { contents } = it.files();
    const foreign = contents.get(it.paths().find((path) => path.includes('twin')));
    const flipped = (at: number) => (bytes: Buffer) =>
      Buffer.from(bytes.map((byte, i) => (i === at ? byte ^ 1 : byte)));
    const harms = [flipped(0), flipped(2000), (bytes) => bytes.subarray(0, -1), () => Buffer.alloc(0), () => foreign];
    for (const [round, harm] of harms.entries()) {
      const path = it.paths().find((each) => !each.includes('twin'));
      await it.restart('kill', () => contents.set(path, harm(contents.get(path))));
      expect(it.logged('Discarded index files')).toHaveLength(round + 1);
      expect(it.built.texts).toBe(BOOKS);
      expect(it.paths()).not.toContain(path);
    }
    await it.expectAnswersOfAScan();
  });

  test('keeps its other fields when an analyzer has changed, and is not asked about that one', async () => {
    const it = await library({ mode: 'manual', startupMode: 'none' });
    await it.reindex();
    await it.register(schemaWith({ title: '@Text(analyzer = "stemmer")' }));
    await it.restart('terminate');
    expect(await it.explain(QUERIES[0])).toContain('Look up the values of year');
    expect(await it.explain(QUERIES[1])).toContain('Scan every entry');
    await it.expectAnswersOfAScan();
  });

  test('leaves writes and queries alone on a full disk, says so once, and is saved when there is room', async () => {
    const it = await library();
    it.files().failure = new Error('no space left on device');
    await it.world.run(35_000);
    await it.write(0, 5, 1);
    await it.expectAnswersOfAScan();
    expect([it.paths(), it.logged('Cannot save an index').length]).toEqual([[], 1]);
    it.files().failure = undefined;
    await it.world.run(31_000);
    await it.restart('kill');
    expect(it.built.texts).toBe(0);
  });

  test('shares its path with another, and goes with clearIndex, with its cache, or at a start without that', async () => {
    const it = await library({ path: 'a/b', mode: 'manual' });
    const settings = { ...SAVED, indexing: { ...SAVED.indexing, path: 'a/b' } };
    await it.on((node) => node.createCache('twin', settings, false));
    await it.write(0, BOOKS, 1, 'twin');
    await it.reindex();
    await it.world.run(2500);
    const runs = () => it.paths().flatMap((path) => /^a\/b\/(\w+)-.*\.run$/.exec(path)?.[1] ?? []);
    expect(runs().sort()).toEqual([CACHE, 'twin']);
    await it.on((node) => node.search.clearIndex(everywhere));
    await it.world.run(20);
    expect(runs()).toEqual(['twin']);

    const { contents } = it.files();
    const left = new Map(contents).set('a/b/notes.txt', Buffer.of()).set('indexes/notes.txt', Buffer.of());
    await it.on((node) => node.dropCache('twin'));
    await it.world.run(500);
    expect(it.paths().filter((path) => path.includes('twin'))).toEqual([]);
    await it.restart('kill', () => left.forEach((bytes, path) => void contents.set(path, bytes)));
    expect(it.paths().filter((path) => !path.includes(CACHE))).toEqual(['a/b/notes.txt', 'indexes/notes.txt']);
  });

  test('is purged from its path even if the pointer to that is lost', async () => {
    const it = await library({ path: 'a', mode: 'manual', startupMode: 'purge' });
    await it.reindex();
    await it.world.run(1500);
    const pointer = it.paths().find((path) => path.endsWith('.path'));
    expect(it.paths()).toHaveLength(2);
    await it.restart('kill', () => it.files().contents.delete(pointer));
    expect(it.paths()).toEqual([]);
  });

  test('follows no pointer that is torn, of another format or leads outwards, and leaves a sound one alone', async () => {
    const it = await library({ path: 'a' });
    await it.world.run(2500);
    const { contents } = it.files();
    const pointer = it.paths().find((path) => path.endsWith('.path'));
    const sound = contents.get(pointer);
    const tag = 'gone-0123456789abcdef';
    const strangers = [`a/${tag}/notes.txt`, `../a/${tag}/notes.txt`];
    for (const path of strangers) contents.set(path, Buffer.of());
    for (const text of ['tessera index path 1\na', 'tessera index path 2\na\n', 'tessera index path 1\n../a\n']) {
      await it.restart('terminate', () => contents.set(`indexes/${tag}.path`, Buffer.from(text)));
      expect(it.paths().filter((path) => path.includes(tag))).toEqual(strangers);
    }
    await it.write(0, 5, 1);
    await it.world.run(2500);
    expect(contents.get(pointer)).toBe(sound);
  });
});

test.each([
  { storage: 'filesystem', startupMode: 'auto', analysed: 10, backlog: 0 },
  { storage: 'filesystem', startupMode: 'none', analysed: 0, backlog: 10 },
  { storage: 'filesystem', startupMode: 'purge', analysed: 0, backlog: BOOKS + 10 },
  { storage: 'filesystem', startupMode: 'reindex', analysed: BOOKS + 10, backlog: 0 },
  { storage: 'heap', startupMode: 'auto', analysed: BOOKS + 10, backlog: 0 },
  { storage: 'heap', startupMode: 'none', analysed: 0, backlog: BOOKS + 10 },
] as const)(
  'a manual $storage index that starts in mode $startupMode analyses $analysed entries and leaves $backlog',
  async ({ storage, startupMode, analysed, backlog }) => {
    const it = await library({ storage, startupMode, mode: 'manual' });
    await it.reindex();
    await it.write(BOOKS, BOOKS + 10);
    await it.restart('terminate');
    // Merging what it lacked into the saved run would read entries again, but a run this small is left apart.
    expect([it.built.texts, (await it.figures()).backlog]).toEqual([analysed, backlog]);
    expect(it.paths().length > 0).toBe(storage === 'filesystem' && startupMode !== 'purge');
    await it.write(0, 1, 1);
    await it.world.run(2000);
    expect(await it.figures()).toMatchObject({ backlog: Math.min(backlog + 1, BOOKS + 10), reindexing: undefined });
    await it.expectAnswersOfAScan();
  },
);

test('a manual reindex takes in the writes that backups have acknowledged and not yet applied', async () => {
  const it = await library({ mode: 'manual' }, { nodes: 2 });
  while (!(await it.on((node) => node.search.reindex(everywhere, 'once'))).finished);
  await it.world.run(1000);
  expect(await it.figures()).toMatchObject({ entries: { Book: 2 * BOOKS }, backlog: 0 });
});

test('writes wait for the refresh interval however many queries scan them', async () => {
  const it = await library({ refreshInterval: '10s' });
  await it.write(BOOKS, 200);
  await it.expectAnswersOfAScan();
  await it.world.run(9000);
  expect(await it.explain(QUERIES[0])).toContain('Scan the entries that are not indexed yet');
  expect((await it.figures()).backlog).toBe(200);
  await it.world.run(1500);
  expect((await it.figures()).backlog).toBe(0);
});

test('a reindex under writes shows its progress, and answers stay right throughout', async () => {
  const it = await library();
  await it.world.run(2500);
  slowDown(it.grid.patches, () => it.world, 10, 100);
  const states = [];
  while (!states.at(-1)?.finished) {
    states.push(await it.on((node) => node.search.reindex(everywhere, 'once')));
    await it.write(states.length, states.length + 2, 1);
    if (states.length === 1) await it.expectAnswersOfAScan();
  }
  expect(states[0]).toEqual({ done: 0, total: BOOKS, finished: false });
  expect(states.at(-1)).toEqual({ done: BOOKS, total: BOOKS, finished: true });
  await it.expectAnswersOfAScan();
});

test('updateIndexSchema builds the new field alone, and that is saved too', async () => {
  const it = await library({ mode: 'manual', startupMode: 'none' });
  await it.reindex();
  await it.world.run(1500);
  await it.register(schemaWith({ shelf: '@Basic' }));
  it.built.texts = it.built.values = 0;
  await it.on(() => it.index().updateSchema());
  expect(it.built).toEqual({ texts: 0, values: BOOKS });
  await it.world.run(1500);
  await it.restart('kill');
  expect(it.paths()).toHaveLength(1);
  expect(await it.explain('FROM Book WHERE shelf = 1')).toContain('Look up the values of shelf');
  await it.expectAnswersOfAScan();
});

test.each(['score(b)', 'score(b), b.year DESC', 'score(b) DESC, b.title'])(
  'a stream ordered by %s, with nothing to score, gives each row once and in order',
  async (order) => {
    const it = await library();
    await it.world.run(2500);
    const request = { text: `FROM Book b WHERE b.year > 1900 ORDER BY ${order}`, params: new Map(), offset: 0 };
    const keysOf = ({ rows }) => rows.map(({ key }) => Buffer.from(key).toString('hex'));
    const streamed = [];
    for (let cursor = new Uint8Array(0); cursor && streamed.length <= BOOKS; ) {
      const page = await it.on((node) => node.query(CACHE, { ...request, maxResults: 7, cursor }));
      streamed.push(...keysOf(page));
      cursor = page.cursor;
    }
    expect(streamed).toEqual(keysOf(await it.on((node) => node.query(CACHE, { ...request, maxResults: BOOKS }))));
  },
);

test.each(['reindex', 'updateSchema'])('%s ends while vectors are being overwritten', async (order) => {
  const it = await library();
  const schema = (annotation: string) => `syntax = "proto3";
    /** @Indexed */ message Spot { /** ${annotation} */ repeated float at = 1; }`;
  const write = (key: number, x: number) =>
    it.on((node) => {
      const spot = marshal({ _type: 'Spot', at: [x, key] }, node.schemas);
      return node.cache(CACHE).put(marshalKey(key, node.schemas), spot);
    });
  await it.on((node) => node.registerSchema('spots.proto', schema('@Vector(dimension = 2)')));
  for (let key = 0; key < BOOKS; key++) await write(key, 0);
  await it.world.run(2500);
  slowDown(it.grid.patches, () => it.world, 10, 100);
  await it.on((node) => node.registerSchema('spots.proto', schema('@Vector(dimension = 2, similarity = COSINE)')));
  let ended = false;
  void it.grid.nodes[0].run(() => it.index()[order]()).then(() => (ended = true));
  for (let round = 1; round < 600 && !ended; round++) {
    await write(round % BOOKS, round);
    await it.world.run(100);
  }
  expect(ended).toBe(true);
});

test('text that is too long to analyse fails the queries that need it, before and after it is indexed', async () => {
  const analyzers = { grams: { tokenizer: { type: 'ngram', min: 1, max: 32 } } } as const;
  const it = await library({}, { query: { analyzers } });
  await it.register(schemaWith({ title: '@Text(analyzer = "grams", searchAnalyzer = "keyword")' }));
  await it.on((node) => {
    const book = marshal({ _type: 'Book', title: `${'a'.repeat(40_000)}needle`, year: 2000 }, node.schemas);
    return node.cache(CACHE).put(marshalKey('long', node.schemas), book);
  });
  const where = (text: string) =>
    it.on((node) => node.query(CACHE, { text: `FROM Book WHERE ${text}`, params: new Map() }));
  for (const waitMs of [0, 2500]) {
    await it.world.run(waitMs);
    await expect(where("title : 'needle'")).rejects.toMatchObject({
      code: 'LIMIT_EXCEEDED',
      message: expect.stringContaining("key 'long' cannot be searched"),
    });
    expect((await where('year = 2000')).hitCount).toBe(1);
  }
  expect((await it.figures()).backlog).toBe(0);
});
