import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { type CacheSettings, connect, type Tree } from '../../index.ts';
import { ACCESSES, type Access, book, collect, expectError, range, startLoneNode, ThreeNodes } from './cluster.ts';

const cluster = new ThreeNodes();

async function planted(access: Access, settings: CacheSettings = {}) {
  const grid = cluster.grid(access);
  const cache = await cluster.cache<string>(access, settings);
  const tree = await grid.getTree(cache.name);
  onTestFinished(async () => void (await grid.dropCache(`${cache.name}.tree`)));
  return { grid, cache, tree, structure: await grid.getCache<string>(`${cache.name}.tree`) };
}

/** Every node that can be reached from the root, with its data. */
async function contents(tree: Tree, path = '') {
  const below = await Promise.all((await tree.children(path || '/')).map((name) => contents(tree, `${path}/${name}`)));
  return Object.assign(path ? { [path]: (await tree.getData(path)) ?? {} } : {}, ...below);
}

describe.each(ACCESSES)('%s', (access) => {
  test('a node is created with its parents, and has attributes', async () => {
    const { tree } = await planted(access);
    expect([await tree.has('/'), await tree.children([]), await tree.children('/a')]).toEqual([true, [], undefined]);
    expect([await tree.put('/a/b', 'x', 1), await tree.put(['a', 'b'], 'x', 2)]).toEqual([undefined, 1]);
    await tree.put('/a/b/', 'y', null);
    expect([await tree.create('/a/c'), await tree.create('/a')]).toEqual([true, false]);
    expect(await contents(tree)).toEqual({ '/a': {}, '/a/b': { x: 2, y: null }, '/a/c': {} });
    expect([await tree.removeAttribute('/a/b', 'x'), await tree.removeAttribute('/z', 'x')]).toEqual([2, undefined]);
    await tree.setData('/a/b', {});
    expect([await tree.has('/a/b'), await tree.getData('/a/b'), await tree.has('/z')]).toEqual([
      true,
      undefined,
      false,
    ]);
  });

  test('any text names a node or an attribute', async () => {
    const { tree } = await planted(access);
    const names = ['', '/', 'a/b', '%2F', '%25', '%00', '%', '..', '{g}', '__proto__', 'é\n😀'];
    await Promise.all(names.map((name) => tree.put([name, name], name, name)));
    expect(await tree.children('/')).toEqual(names.toSorted());
    expect(await Promise.all(names.map((name) => tree.get([name, name], name)))).toEqual(names);
    expect([await tree.has('/a%2Fb'), await tree.has('/a'), await tree.has('/%/%')]).toEqual([true, false, true]);
    expect(await tree.get(['', ''], 'constructor')).toBeUndefined();
  });

  test('removal takes a subtree and leaves nothing of it', async () => {
    const { tree, cache, structure } = await planted(access);
    for (const path of ['/', '/a/b/c', '/a/b', '/a/bc']) await tree.put(path, 'x', 1);
    expect([await tree.remove('/a/b'), await tree.remove('/a/b')]).toEqual([true, false]);
    expect(await contents(tree)).toEqual({ '/a': {}, '/a/bc': { x: 1 } });
    await tree.remove('/');
    expect([await cache.size(), await structure.size(), await tree.has('/')]).toEqual([0, 0, true]);
  });

  test('listeners anywhere hear of each committed move once, in order, and find it done', async () => {
    const { grid, tree, cache } = await planted(access);
    await tree.setData('/a/b/c', book(1965));
    const views = [tree, await cluster.nodes[2].getTree(cache.name), await cluster.grid('remote').getTree(cache.name)];
    const heard = views.map(() => []);
    for (const [at, view] of views.entries()) {
      const subscription = await view.on('moved', async ({ type, from, to }) => {
        heard[at].push([type, from, to, await view.has(from)]);
      });
      onTestFinished(() => subscription.close());
    }
    const undone = grid.transaction(() => tree.move('/a', '/never').then(() => Promise.reject(new Error('no'))));
    await expect(undone).rejects.toThrow('no');
    await grid.transaction(() => tree.move('/a/b', '/x/y').then(() => tree.move('/x', '/z')));
    await tree.move('/z/y', ['a', 'b/2']);
    const moves = ['/a/b /x/y', '/x /z', '/z/y /a/b%2F2'].map((move) => ['moved', ...move.split(' '), false]);
    await vi.waitFor(() => expect(heard).toEqual([moves, moves, moves]), { timeout: 5000 });
    expect(await collect(cache)).toEqual([['/a/b%2F2/c/', book(1965)]]);
    expect((await cache.query('FROM library.Book')).hitCount).toBe(1);
  });

  test('what cannot be done is refused, and changes nothing', async () => {
    const { grid, tree } = await planted(access);
    await tree.create('/a/b');
    const refusals: [() => Promise<unknown>, string][] = [
      [() => tree.move('/a', '/a/b/c'), 'own subtree'],
      [() => tree.move('/', '/x'), 'own subtree'],
      [() => tree.move('/a/b', '/a'), 'which exists'],
      [() => tree.move('/a/b', '/'), 'which exists'],
      [() => tree.move('/x', '/y/z'), 'no such node'],
      [() => tree.has('a/b'), "like '/a/b'"],
      [() => tree.has('/a//b'), "like '/a/b'"],
      [() => tree.create(['a', 1] as never), 'text'],
      [() => tree.put('/x', 'n', undefined), 'removeAttribute'],
      [() => tree.put('/x/y', 'n', () => {}), 'function'],
      [() => tree.setData('/x', [] as never), 'plain object'],
      [() => tree.on('move' as never, () => {}), "Did you mean 'moved'"],
      [async () => grid.getTree((await cluster.cache(access, { mode: 'local' })).name), 'cannot hold a tree'],
    ];
    for (const [call, message] of refusals) await expectError(call(), 'INVALID_ARGUMENT', message);
    await expectError(tree.create('/a'.repeat(257)), 'LIMIT_EXCEEDED', '256 names');
    await expectError(tree.move('/a', ['x'.repeat(4095)]), 'LIMIT_EXCEEDED', /Cannot move.*4096 bytes/);
    await expectError(grid.getTree('nowhere'), 'CACHE_NOT_FOUND');
    expect(await contents(tree)).toEqual({ '/a': {}, '/a/b': {} });
  });

  test('calls join a transaction or a batch, side by side too, but none that has ended', async () => {
    const { grid, tree, cache } = await planted(access);
    await grid.transaction(async () => {
      await Promise.all(range(5).map((n) => tree.put(`/a/${n}`, 'n', n)));
      await expectError(tree.move('/a/0', '/a/1'), 'INVALID_ARGUMENT', 'exists');
      expect(await grid.outsideTransaction(() => tree.has('/a'))).toBe(false);
    });
    for (const successful of [false, true]) {
      cache.startBatch();
      await tree.move('/a', '/b');
      await cache.endBatch(successful);
      expect(await tree.children(successful ? '/b' : '/a')).toEqual(['0', '1', '2', '3', '4']);
    }
    const ended = grid.beginTransaction();
    await ended.commit();
    await expectError(
      ended.run(() => tree.create('/late')),
      'INVALID_ARGUMENT',
      'has ended',
    );
  });

  test('writers under different parents do not conflict, and one under a removed parent does, though read-committed', async () => {
    const { grid, tree } = await planted(access);
    for (const name of 'abc') await tree.create(['top', name]);
    const open = range(3).map(() => grid.beginTransaction({ isolation: 'read-committed' }));
    for (const [at, each] of open.entries()) await each.run(() => tree.put(['top', 'abc'[at], 'new'], 'x', 1));
    await tree.remove('/top/c');
    await Promise.all([open[0].commit(), open[1].commit()]);
    await expectError(open[2].commit(), 'TRANSACTION_CONFLICT');
  });

  test('a region bounds the data of a subtree, moved nodes included, and the nodes stay', async () => {
    const regions = [{ prefix: '/a/b/', maxCount: 3 }];
    const { tree, cache } = await planted(access, { mode: 'replicated', eviction: { regions } });
    for (const n of range(8)) await Promise.all([tree.put(`/a/bc/${n}`, 'n', n), tree.put(`/free/${n}`, 'n', n)]);
    await tree.move('/free', '/a/b/bound');
    const under = async (prefix) => (await collect(cache.keys())).filter((key) => key.startsWith(prefix)).length;
    await vi.waitFor(async () => expect(await under('/a/b/')).toBeLessThanOrEqual(3), { timeout: 5000 });
    expect([await under('/a/bc/'), (await tree.children('/a/b/bound')).length]).toEqual([8, 8]);
    expect(await tree.remove('/a/b')).toBe(true);
  });
});

test('expiry takes the data and leaves the node', async () => {
  const { tree } = await planted('remote', { lifespan: 30 });
  await tree.put('/a/b', 'x', 1);
  await vi.waitFor(async () => expect(await contents(tree)).toEqual({ '/a': {}, '/a/b': {} }), { timeout: 5000 });
});

test('many children are added side by side, kept in small entries, moved and removed', async () => {
  const { tree, structure } = await planted('remote');
  const names = range(80).map((n) => `child ${n}`);
  await Promise.all(names.map((name) => tree.create(['wide', name])));
  expect(Math.max(...(await collect(structure.values())).map((it: string[]) => it.length))).toBeLessThanOrEqual(64);
  await tree.remove(['wide', names.pop()]);
  await tree.move('/wide', '/other');
  expect(await tree.children('/other')).toEqual(names.toSorted());
  await tree.remove('/');
  expect(await collect(structure.keys())).toEqual([expect.stringContaining('{moved}')]);
});

test('a subtree that is too large for a transaction stays where it is', async () => {
  const { tree } = await planted('embedded', { owners: 1 });
  for (const n of range(3)) await tree.put(`/big/${n}`, 'text', 'x'.repeat(11 * 2 ** 20));
  await expectError(tree.move('/big', '/other'), 'LIMIT_EXCEEDED', /Cannot move '\/big'.*bytes/);
  expect(await tree.children('/')).toEqual(['big']);
});

test('a transaction goes on after a move that is refused for one long path', async () => {
  const { grid, tree } = await planted('remote');
  await grid.transaction(async () => {
    for (const path of [`/a/${'x'.repeat(4000)}`, '/a/b/c/d/e']) await tree.create(path);
  });
  await grid.transaction(async () => {
    await tree.create('/kept');
    await expectError(tree.move('/a', ['y'.repeat(200)]), 'LIMIT_EXCEEDED', '4096 bytes');
  });
  expect(await tree.children('/')).toEqual(['a', 'kept']);
});

test('a message stays whole when one attribute changes, though its type has a marshaller', async () => {
  class Volume {
    readonly #fields: object;
    constructor(fields: object) {
      this.#fields = fields;
    }
    fields = () => this.#fields;
  }
  const { cache, tree } = await planted('remote');
  const grid = await connect({ servers: [cluster.nodes[0].address] });
  onTestFinished(() => grid.close());
  grid.schemas.use({ type: 'library.Book', class: Volume, write: (it) => it.fields(), read: (it) => new Volume(it) });
  const own = await grid.getTree(cache.name);
  await own.setData('/a', book(1965));
  expect(await own.put('/a', 'title', 'Other')).toBe(book(1965).title);
  await own.move('/a', '/b');
  expect([await tree.getData('/b'), await own.get('/b', 'title')]).toEqual([
    { ...book(1965), title: 'Other' },
    'Other',
  ]);
});

test('with a store, a tree outlasts a restart', async () => {
  const dataDir = mkdtempSync(join(tmpdir(), 'tree-'));
  let node = await startLoneNode({ dataDir });
  onTestFinished(() => node.close().then(() => rmSync(dataDir, { recursive: true })));
  await node.createCache('site', { segments: 4, store: { type: 'local' }, eviction: { maxCount: 1 } });
  const tree = await node.getTree('site');
  for (const path of ['/a/b', '/a/c']) await tree.put(path, 'was', path);
  await tree.move('/a', '/z');
  await node.close();
  node = await startLoneNode({ dataDir });
  const expected = { '/z': {}, '/z/b': { was: '/a/b' }, '/z/c': { was: '/a/c' } };
  expect(await contents(await node.getTree('site'))).toEqual(expected);
});

/** The tree as a map from paths to data. */
class Model {
  nodes: Record<string, Record<string, number>> = {};

  create(path: string) {
    if (path === '' || path in this.nodes) return false;
    this.create(path.slice(0, path.lastIndexOf('/')));
    this.nodes[path] = {};
    return true;
  }

  put(path: string, name: string, value: number) {
    this.create(path);
    const previous = this.nodes[path][name];
    this.nodes[path][name] = value;
    return previous;
  }

  remove(path: string) {
    return this.#take(path).length > 0;
  }

  move(from: string, to: string) {
    if (!(from in this.nodes) || to in this.nodes || to.startsWith(`${from}/`)) return 'refused';
    this.create(to);
    for (const [path, data] of this.#take(from)) this.nodes[to + path.slice(from.length)] = data;
    return undefined;
  }

  #take(top: string) {
    const taken = Object.entries(this.nodes).filter(([path]) => `${path}/`.startsWith(`${top}/`));
    for (const [path] of taken) delete this.nodes[path];
    return taken;
  }
}

const orders = (items) =>
  items.length === 0 ? [[]] : items.flatMap((it, at) => orders(items.toSpliced(at, 1)).map((rest) => [it, ...rest]));

test('calls made at once by four clients act as they would in some order', async () => {
  const { grid, tree, cache, structure } = await planted('remote');
  const grids = [grid, ...cluster.nodes];
  const trees = await Promise.all(grids.map((each) => each.getTree(cache.name)));
  const path = fc.array(fc.constantFrom('/a', '/b'), { minLength: 1, maxLength: 3 }).map((names) => names.join(''));
  const call = fc.oneof(
    fc.tuple(fc.constantFrom('create', 'remove'), path),
    fc.tuple(fc.constant('put'), path, fc.constantFrom('x', 'y'), fc.nat(99)),
    fc.tuple(fc.constant('move'), path, path),
  );
  const loose = { isolation: 'read-committed' } as const;
  const surroundings = [undefined, {}, loose, { ...loose, locking: 'pessimistic' }] as const;
  const round = fc.array(fc.tuple(call, fc.constantFrom(...surroundings)), { minLength: 4, maxLength: 4 });
  let nodes = {};
  for (const calls of fc.sample(round, { seed: 1, numRuns: 40 })) {
    const results = await Promise.all(
      calls.map(([[method, ...args], options], at) => {
        const make = () => trees[at][method as string](...args);
        const made = options ? grids[at].transaction(make, options) : make();
        return made.catch((error) => (/^Cannot move/.test(error.message) ? 'refused' : Promise.reject(error)));
      }),
    );
    const outcomes = orders(range(4)).map((order) => {
      const model = Object.assign(new Model(), { nodes: structuredClone(nodes) });
      const results = [];
      for (const at of order) results[at] = model[calls[at][0][0] as string](...calls[at][0].slice(1));
      return { results, nodes: model.nodes };
    });
    nodes = await contents(tree);
    expect(outcomes).toContainEqual({ results, nodes });
    const stored = [...(await collect(cache.keys())), ...(await collect(structure.keys()))];
    const paths = stored.filter((key) => !key.startsWith('{moved}')).map((key) => key.replace(/^\{\}|\/$/g, ''));
    expect(paths.filter((path) => path !== '' && !(path in nodes))).toEqual([]);
  }
});
