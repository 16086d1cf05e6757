import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { connect, type Member } from '../../index.ts';
import { ACCESSES, BOOKS, collect, expectError, range, ThreeNodes } from './cluster.ts';

const METADATA = '___protobuf_metadata';
const cluster = new ThreeNodes();
const namesOf = (members: readonly Member[]) => members.map(({ name }) => name).sort();
const proto3 = (text: string) => `syntax = "proto3"; ${text}`;

describe.each(ACCESSES)('%s', (access) => {
  const grid = () => cluster.grid(access);

  test('caches are created, found, listed and dropped, as every node sees at once', async () => {
    const name = 'Bücher / 2024 📚';
    expect((await grid().createCache(name, { owners: 3 })).name).toBe(name);
    await (await grid().getOrCreateCache('authors')).put('k', 1);
    expect(await (await grid().getOrCreateCache('authors', { owners: 2 })).get('k')).toBe(1);
    expect((await grid().getOrCreateCache(name)).name).toBe(name);
    for (const node of [grid(), ...cluster.nodes]) expect(await node.cacheNames()).toEqual([name, 'authors']);
    expect([await grid().dropCache(name), await grid().dropCache(name)]).toEqual([true, false]);
    await grid().dropCache('authors');
    expect(await cluster.nodes[2].cacheNames()).toEqual([]);
  });

  test('of rivals that create or drop one cache, exactly one does', async () => {
    const rivals = [grid(), grid(), ...cluster.nodes.slice(1)];
    const outcomes = await Promise.allSettled(rivals.map((rival) => rival.createCache('raced', { segments: 4 })));
    const codes = outcomes.flatMap((outcome) => (outcome.status === 'rejected' ? outcome.reason.code : []));
    expect(codes).toEqual(Array(3).fill('CACHE_EXISTS'));
    expect((await Promise.all(rivals.map((rival) => rival.dropCache('raced')))).filter(Boolean)).toHaveLength(1);
  });

  test('a bad name or setting gets a code and a clear message, and changes nothing', async () => {
    const { name } = await cluster.cache(access);
    const create = (settings: object | null) => grid().createCache('new', settings as never);
    await expectError(grid().getCache(`${name}s`), 'CACHE_NOT_FOUND', `Did you mean '${name}'?`);
    await expectError(grid().createCache(name), 'CACHE_EXISTS', `'${name}' exists already`);
    await expectError(grid().getOrCreateCache(name, { owners: 3 }), 'CACHE_EXISTS', 'owners 2, not owners 3');
    await expectError(grid().getOrCreateCache(name, { mode: 'local' }), 'CACHE_EXISTS', 'not mode local');
    await expectError(create({ mode: 'replicatd' }), 'INVALID_ARGUMENT', "Did you mean 'replicated'?");
    await expectError(create({ owner: 1 }), 'INVALID_ARGUMENT', "Did you mean 'owners'?");
    await expectError(create({ owners: 0 }), 'INVALID_ARGUMENT', 'from 1 to 255, not 0');
    await expectError(create({ segments: '8' }), 'INVALID_ARGUMENT', "not the text '8'");
    await expectError(create({ mode: 'local', owners: 1 }), 'INVALID_ARGUMENT', "takes no 'owners'");
    await expectError(create(null), 'INVALID_ARGUMENT', 'Expected an object');
    for (const bad of ['', 'x'.repeat(256), 'a\nb', '\ud800', undefined as never]) {
      for (const method of ['getCache', 'createCache', 'getOrCreateCache', 'dropCache'] as const) {
        await expectError(grid()[method](bad), 'INVALID_ARGUMENT', 'cache name');
      }
    }
    expect(await grid().cacheNames()).toEqual([name]);
  });

  test('schemas are registered, listed and removed, and an import holds its target', async () => {
    const { schemas } = grid();
    const shelf = proto3('import "books.proto"; message Shelf { repeated library.Book books = 1; }');
    await Promise.all([schemas.register('shelf.proto', shelf), schemas.register('a.proto', proto3('message A {}'))]);
    await schemas.register('shelf.proto', shelf);
    expect(await schemas.names()).toEqual(['a.proto', 'books.proto', 'shelf.proto']);
    expect(await schemas.types()).toEqual(['A', 'Shelf', 'library.Author', 'library.Book']);
    expect(await cluster.nodes[2].schemas.get('shelf.proto')).toBe(shelf);
    await expectError(schemas.remove('books.proto'), 'INVALID_SCHEMA', 'shelf.proto');
    expect(await Promise.all([schemas.remove('shelf.proto'), schemas.remove('a.proto')])).toEqual([true, true]);
    expect([await schemas.remove('a.proto'), await schemas.get('a.proto')]).toEqual([false, undefined]);
  });

  test('a bad schema gets a code and its place, and changes nothing', async () => {
    const { schemas } = grid();
    await expectError(schemas.register('books.proto', BOOKS.slice(0, -1)), 'INVALID_SCHEMA', /books\.proto.*5/);
    await expectError(schemas.register('b.proto', proto3('message B { C c = 1; }')), 'INVALID_SCHEMA', "'C'");
    await expectError(schemas.register('again.proto', BOOKS), 'INVALID_SCHEMA', 'library.Author');
    await expectError(schemas.register('books', BOOKS), 'INVALID_SCHEMA', '.proto');
    await expectError(schemas.register('b.proto', Buffer.from(BOOKS) as never), 'INVALID_ARGUMENT', 'a string');
    await expectError(schemas.get(undefined as never), 'INVALID_ARGUMENT', 'a string');
    await expectError(schemas.register('b.proto', ' '.repeat(2 << 20)), 'INVALID_SCHEMA', /limit|at most|larger/);
    expect([await schemas.names(), await schemas.get('books.proto')]).toEqual([['books.proto'], BOOKS]);
  });

  test("another client's change to a schema holds for the very next call", async () => {
    const other = await connect({ servers: [cluster.nodes[2].address] });
    onTestFinished(() => other.schemas.remove('note.proto').then(() => other.close()));
    const ours = await cluster.cache(access);
    const theirs = await other.getCache(ours.name);
    const define = (fields: string) =>
      other.schemas.register('note.proto', proto3(`message Note { ${fields} }`), { force: true });
    const note = (fields: object) => ({ _type: 'Note', ...fields });

    await define('string a = 1;');
    await ours.put(1, note({ a: 'a' }));
    await define('string a = 1; int32 b = 2;');
    await theirs.put(1, note({ a: 'a', b: 2 }));
    expect(await ours.get(1)).toEqual(note({ a: 'a', b: 2 }));
    await define('string a = 1; int32 b = 2; bool c = 3;');
    await ours.put(2, note({ c: true }));
    expect((await ours.query('FROM Note WHERE c = true')).hits).toEqual([note({ c: true })]);
    await define('string a = 1; int64 b = 2; bool c = 3;');
    await ours.put(2, note({ b: 2n ** 60n }));
    await define('string renamed = 1;');
    expect((await ours.query('FROM Note WHERE renamed = :a', { params: { a: 'a' } })).hits).toEqual([
      note({ renamed: 'a' }),
    ]);
    await other.schemas.remove('note.proto');
    await grid().schemas.names();
    await expectError(ours.get(1), 'INVALID_ARGUMENT', "Unknown type 'Note'");
    await expectError(collect(ours), 'INVALID_ARGUMENT', "Unknown type 'Note'");
  });

  test('an incompatible change is refused on every route, unless it is forced', async () => {
    const { schemas } = grid();
    const metadata = await grid().getCache(METADATA);
    const changed = BOOKS.replace('int32 year', 'string year');
    onTestFinished(() => schemas.register('books.proto', BOOKS, { force: true }));
    await expectError(schemas.register('books.proto', changed), 'INVALID_SCHEMA', 'year changed from int32 to string');
    await expectError(metadata.put('books.proto', changed), 'INVALID_SCHEMA', 'Incompatible change');
    await expectError(schemas.register('books.proto', changed, { forse: true } as never), 'INVALID_ARGUMENT', 'force');
    await schemas.register('books.proto', changed, { force: true });
    expect(await metadata.get('books.proto')).toBe(changed);
  });

  test('the metadata cache holds the schemas, and of rival writes to it exactly one applies', async () => {
    const metadata = await grid().getCache<string, string>(METADATA);
    const rivals = await Promise.all([grid(), ...cluster.nodes].map((rival) => rival.getCache(METADATA)));
    const texts = range(4).map((n) => proto3(`message M {} // ${n}\n`));
    const won = await Promise.all(rivals.map((rival, n) => rival.putIfAbsent('m.proto', texts[n])));
    expect(won.filter(Boolean)).toHaveLength(1);
    const { value, version } = (await metadata.getWithMetadata('m.proto'))!;
    expect([value, await cluster.nodes[2].schemas.get('m.proto')]).toEqual(Array(2).fill(texts[won.indexOf(true)]));

    expect(await metadata.replace('m.proto', 'other', `${value} `)).toBe(false);
    expect(await metadata.replaceWithVersion('m.proto', `${value} `, version)).toBe(true);
    expect(await metadata.removeWithVersion('m.proto', version)).toBe(false);
    expect([await metadata.size(), await metadata.containsKey('m.proto')]).toEqual([2, true]);
    expect((await collect(metadata.keys({ batchSize: 1 }))).sort()).toEqual(['books.proto', 'm.proto']);
    expect([await metadata.remove('m.proto'), await metadata.remove('m.proto')]).toEqual([true, false]);
    expect(await collect(metadata)).toEqual([['books.proto', BOOKS]]);
  });

  test('what the metadata cache cannot do is refused by its name', async () => {
    const metadata = await grid().getCache(METADATA);
    for (const call of [
      () => grid().createCache(METADATA),
      () => grid().dropCache(METADATA),
      () => metadata.on('created', () => {}),
      () => metadata.query('FROM library.Book'),
      () => metadata.put('books.proto', BOOKS, { lifespan: '1h' }),
      () => metadata.evict('books.proto'),
      () => metadata.settings(),
      () => metadata.put(1, BOOKS),
      () => metadata.put('books.proto', 1),
    ]) {
      await expectError(call(), 'INVALID_ARGUMENT', METADATA);
    }
    await expectError(metadata.put('books', BOOKS), 'INVALID_SCHEMA', '.proto');
    await expectError(metadata.remove('.errors'), 'INVALID_ARGUMENT', 'read-only');
    expect([await metadata.get(1), await grid().cacheNames()]).toEqual([undefined, []]);
  });

  test('members are listed with the addresses that clients use', async () => {
    const members = (await grid().members()).sort((a, b) => a.name.localeCompare(b.name));
    expect(members).toEqual(
      range(3).map((at) => ({ id: expect.any(String), name: 'abc'[at], address: cluster.nodes[at].address, zone: '' })),
    );
  });

  test('viewChanged tells of a join and a leave, whatever other listeners do', async () => {
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());
    const views: string[] = [];
    const unwanted = vi.fn();
    const subscriptions = await Promise.all([
      grid().on('viewChanged', () => Promise.reject(new Error('Oops'))),
      grid().on('viewChanged', ({ oldMembers, newMembers }) =>
        views.push(`${namesOf(oldMembers)} → ${namesOf(newMembers)}`),
      ),
      grid().on('dataLost', unwanted),
    ]);
    const closed = await grid().on('viewChanged', unwanted);
    closed.close();
    closed[Symbol.dispose]();

    const joiner = await cluster.join('d');
    await expect.poll(() => views, { timeout: 10_000 }).toHaveLength(1);
    await joiner.close();
    await expect.poll(() => views, { timeout: 10_000 }).toEqual(['a,b,c → a,b,c,d', 'a,b,c,d → a,b,c']);
    for (const subscription of subscriptions) subscription.close();
    expect(unwanted).not.toHaveBeenCalled();
    expect(warn).toHaveBeenCalledWith("A 'viewChanged' listener threw: Error: Oops", 'TesseraWarning');
  });

  test('an unknown event or a missing listener is refused', async () => {
    await expectError(grid().on('viewChange' as never, vi.fn()), 'INVALID_ARGUMENT', "Did you mean 'viewChanged'?");
    await expectError(grid().on('merge', undefined as never), 'INVALID_ARGUMENT', 'function');
  });
});
