import { createCipheriv } from 'node:crypto';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { backUp } from '../../../../client/backup/back-up.ts';
import { restore } from '../../../../client/backup/restore.ts';
import { RemoteBackend } from '../../../../client/remote-backend.ts';
import { HostedCode } from '../../../../client/tasks/hosted-code.ts';
import { resolveSettings } from '../../../../node/config/settings.ts';
import { type Server, startServer } from '../../../../node/server.ts';
import type { Backend } from '../../../../proto/backend.ts';
import { SchemaSet } from '../../../../proto/schema/schema-set.ts';
import { marshal, unmarshal } from '../../../../proto/values/marshal.ts';
import { freePorts } from '../../../../scripts/processes.ts';
import { collect, expectError, range } from '../../../contract/cluster.ts';

const HOUR = 3_600_000;
const AUTHORS = 'syntax = "proto3"; package library; message Author { string name = 1; }';
const BOOKS = 'syntax = "proto3"; package library; import "z.proto"; message Book { Author author = 1; }';

let servers: Server[];
/** One node, embedded, and three, through a client. */
let one: Backend;
let three: RemoteBackend;
let folder: string;
let file: string;

const wrap = (value: unknown) => marshal(value, SchemaSet.empty);
const names = async (backend: Backend) => (await backend.listCaches()).map(({ name }) => name);

async function fill(backend: Backend, name: string, count: number, settings = {}) {
  await backend.createCache(name, { segments: 6, ...settings }, true);
  await backend.cache(name).putAll(range(count).map((n) => [wrap(n), wrap(`${name} ${n}`)]));
}

async function contents(backend: Backend, name: string) {
  const schemas = await backend.refreshSchemas();
  const entries = (await collect(backend.cache(name).pages())).flat();
  return new Map(entries.map(({ key, value }) => [unmarshal(key, schemas), unmarshal(value, schemas)]));
}

beforeAll(async () => {
  const first = await freePorts(3);
  const common = { port: 0, logLevel: 'silent', shutdownTimeoutMs: 0 } as const;
  const seeds = range(3).map((n) => `127.0.0.1:${first + n}`);
  const founders = range(3).map((n) => ({ name: `n${n}`, clusterPort: first + n, seeds, expect: 3 }));
  servers = await Promise.all(
    [{ clusterPort: 0 }, ...founders].map((options) =>
      startServer(resolveSettings({ ...common, ...options }), (node) => new HostedCode(node)),
    ),
  );
  await Promise.all(servers.map((server) => server.ready()));
  one = servers[0].backend;
  three = await RemoteBackend.connect({ servers: [`127.0.0.1:${servers[1].clientAddress.port}`] });
});

afterAll(async () => {
  await three?.close();
  await Promise.all(servers.map((server) => server.stop()));
});

beforeEach(() => {
  folder = mkdtempSync(join(tmpdir(), 'tessera-backup-'));
  file = join(folder, 'grid.backup');
});

afterEach(async () => {
  rmSync(folder, { recursive: true });
  for (const backend of [one, three]) {
    for (const name of await names(backend)) await backend.dropCache(name);
    for (const name of [...(await backend.refreshSchemas()).files.keys()].sort()) await backend.removeSchema(name);
  }
});

/** The restore judges expiry by this process's date, and so do the nodes. */
function setDate(time: number) {
  const clock = vi.spyOn(Date, 'now').mockReturnValue(time);
  onTestFinished(() => clock.mockRestore());
}

describe('a backup is restored', () => {
  test('from one node into three, with its schemas and settings', async () => {
    await one.registerSchema('z.proto', AUTHORS);
    await one.registerSchema('books.proto', BOOKS);
    await fill(one, 'books', 300, { owners: 3, lifespan: '9h', eviction: { maxCount: 1000, policy: 'lru' } });
    await fill(one, '空', 0, { mode: 'replicated', indexing: { mode: 'manual' }, query: { hitCountAccuracy: 0 } });
    const book = marshal({ _type: 'library.Book', author: { name: 'Le Guin' } }, await one.refreshSchemas());
    await one.cache('books').put(wrap('typed'), book);

    const schemas = ['books.proto', 'z.proto'];
    expect(await backUp(one, file)).toMatchObject({ entries: 301, schemas, bytes: statSync(file).size });
    expect([readdirSync(folder), statSync(file).mode & 0o777]).toEqual([['grid.backup'], 0o600]);
    expect(await restore(three, file)).toMatchObject({
      ...{ restored: 301, kept: 0, expired: 0, schemas },
      caches: [
        { name: 'books', created: true, restored: 301 },
        { name: '空', created: true, restored: 0 },
      ],
    });
    expect(await three.listCaches()).toEqual(await one.listCaches());
    expect(await contents(three, 'books')).toEqual(await contents(one, 'books'));
  });

  test('from three nodes under writes into one, with each lasting entry once', async () => {
    const cache = three.cache('busy');
    await fill(three, 'busy', 5000);
    let writes = 0;
    let saving = true;
    const writers = range(4).map(async () => {
      for (let n = writes++; saving; n = writes++) {
        await cache.put(wrap(n % 5000), wrap('changed'));
        await cache.put(wrap(`passing ${n}`), wrap(n));
        await cache.remove(wrap(`passing ${n - 8}`));
      }
    });
    await expect.poll(() => writes).toBeGreaterThan(8);
    const { entries } = await backUp(three, file).finally(() => {
      saving = false;
    });
    await Promise.all(writers);

    expect(await restore(one, file)).toMatchObject({ restored: entries, kept: 0 });
    const restored = await contents(one, 'busy');
    expect(range(5000).filter((n) => restored.get(n) !== `busy ${n}` && restored.get(n) !== 'changed')).toEqual([]);
  });

  test('with values larger than a block', async () => {
    const noise = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16)).update(Buffer.alloc(3_000_000));
    await fill(one, 'large', 5);
    await one.cache('large').put(wrap('noise'), wrap(noise));
    await one.cache('large').put(wrap('zeros'), wrap(Buffer.alloc(3_000_000)));
    expect((await backUp(one, file)).bytes).toBeLessThan(3_100_000);
    expect((await restore(three, file)).restored).toBe(7);
    expect(Buffer.compare((await three.cache('large').get(wrap('noise')))!.value, wrap(noise))).toBe(0);
  });

  test('with only what remains of each lifespan', async () => {
    await fill(one, 'mortal', 0, { lifespan: '1h', maxIdle: '9h' });
    const expiries = {
      short: {},
      idle: { lifespan: 'never', maxIdle: '1h' },
      long: { lifespan: '5h' },
      lasting: { lifespan: 'never', maxIdle: 'never' },
    };
    for (const [key, expiry] of Object.entries(expiries))
      await one.cache('mortal').put(wrap(key), wrap(1), undefined, expiry);
    const { created } = (await one.cache('mortal').get(wrap('long')))!.metadata!;
    await backUp(one, file);
    setDate(created + 2 * HOUR);
    expect(await restore(three, file)).toMatchObject({ restored: 2, expired: 2 });
    const read = (key: string) => three.cache('mortal').get(wrap(key));
    expect((await read('long'))!.metadata).toMatchObject({ lifespanMs: 3 * HOUR, maxIdleMs: 9 * HOUR });
    expect((await read('lasting'))!.metadata).toBeUndefined();
  });

  test("of a local cache with the contacted member's contents", async () => {
    await fill(servers[1].backend, 'mine', 3, { mode: 'local' });
    await fill(servers[2].backend, 'mine', 9, { mode: 'local' });
    expect((await backUp(three, file)).caches).toEqual([{ name: 'mine', mode: 'local', entries: 3 }]);
    expect((await restore(one, file)).restored).toBe(3);
  });

  test('in part, by naming caches on either side', async () => {
    for (const name of ['books', 'films', 'songs']) await fill(one, name, 2);
    await expectError(backUp(one, file, { caches: ['boks'] }), 'CACHE_NOT_FOUND', "Did you mean 'books'?");
    await backUp(one, file, { caches: ['books', 'films'] });
    await expectError(restore(three, file, { caches: ['songs'] }), 'CACHE_NOT_FOUND', 'The backup has no');
    expect((await restore(three, file, { caches: ['films'] })).restored).toBe(2);
    expect(await names(three)).toEqual(['films']);
  });

  test('around existing entries, unless it is asked to overwrite them', async () => {
    await fill(one, 'books', 3);
    await backUp(one, file);
    await one.cache('books').put(wrap(0), wrap('newer'));
    await one.cache('books').put(wrap('other'), wrap('stays'));
    await one.cache('books').remove(wrap(1));
    expect(await restore(one, file)).toMatchObject({ restored: 1, kept: 2, caches: [{ created: false }] });
    expect((await contents(one, 'books')).get(0)).toBe('newer');
    expect(await restore(one, file, { overwrite: true })).toMatchObject({ restored: 3, kept: 0 });
    expect(Object.fromEntries(await contents(one, 'books'))).toMatchObject({ 0: 'books 0', other: 'stays' });
  });

  test('in full by a second run, after the first was interrupted or failed', async () => {
    for (const name of ['a', 'b', 'c']) await fill(one, name, 10);
    await backUp(one, file);
    const stop = new AbortController();
    const onProgress = ({ stage }) => stage === 'restoring' && stop.abort(new Error('Enough.'));
    await expect(restore(three, file, { signal: stop.signal, onProgress })).rejects.toThrow('Enough.');

    await three.dropCache('c');
    // As if someone dropped the cache the moment it was created.
    vi.spyOn(three, 'createCache').mockResolvedValueOnce();
    await expectError(restore(three, file), 'OUTCOME_UNKNOWN', /writing 10 of .* run again.*no cache named 'c'/);
    expect(await restore(three, file)).toMatchObject({ restored: 10, kept: 20 });
  });

  test('from a file of format 1, for ever', async () => {
    const summary = await restore(one, 'test/unit/client/backup/format-1.backup');
    expect(summary).toMatchObject({ restored: 4, expired: 1, schemas: ['books.proto', 'z.proto'] });
    expect(await one.listCaches()).toMatchObject([
      { name: 'books', mode: 'distributed', owners: 3, segments: 4, eviction: { maxCount: 100, policy: 'lru' } },
      { name: 'sessions', mode: 'replicated', lifespan: HOUR },
    ]);
    expect(await contents(one, 'books')).toEqual(
      new Map<unknown, unknown>([
        ['b1', { _type: 'library.Book', author: { name: 'Le Guin' } }],
        [2, 'two'],
      ]),
    );
    const read = async (key: string) => (await one.cache('sessions').get(wrap(key)))!.metadata;
    expect(await read('lasting')).toBeUndefined();
    expect(await read('centuries')).toMatchObject({ maxIdleMs: 100_000 * 24 * HOUR });
  });
});

describe('a restore changes nothing', () => {
  test('if a cache or a schema conflicts, unless it is asked to keep them', async () => {
    await one.registerSchema('z.proto', AUTHORS);
    for (const name of ['a', 'b']) await fill(one, name, 1);
    await backUp(one, file);
    await fill(three, 'b', 0, { owners: 3, lifespan: 5000 });
    const difference = "'b' exists with owners 3, lifespan 5000, but the backup has owners 2, no lifespan.";
    await expectError(restore(three, file), 'CACHE_EXISTS', difference);
    await three.registerSchema('y.proto', AUTHORS);
    await expectError(restore(three, file, { caches: ['a'] }), 'INVALID_SCHEMA', /do not fit.*library.Author/);
    await three.removeSchema('y.proto');
    await three.registerSchema('z.proto', `${AUTHORS} message Extra {}`);
    await expectError(restore(three, file, { caches: ['a'] }), 'INVALID_SCHEMA', "'z.proto' is registered with other");
    expect(await names(three)).toEqual(['b']);
    expect(await restore(three, file, { keepDefinitions: true })).toMatchObject({ restored: 2, schemas: [] });
  });

  test('if the file is cut anywhere, or has any byte changed or added', async () => {
    for (const name of ['a', 'b']) await fill(one, name, 2);
    await backUp(one, file);
    const whole = readFileSync(file);
    const refused = (bytes: Uint8Array, cause: string) => {
      writeFileSync(file, bytes);
      return expectError(restore(three, file), 'INVALID_ARGUMENT', cause);
    };
    for (const at of range(whole.length)) {
      await refused(whole.subarray(0, at), at === 0 ? 'is empty' : 'is truncated');
      const cause = at < 17 ? 'is not a Tessera backup' : at < 21 ? 'Use a newer Tessera' : 'is corrupt';
      await refused(
        whole.map((byte, index) => (index === at ? byte ^ 0x10 : byte)),
        cause,
      );
    }
    await refused(Buffer.concat([whole, Buffer.of(0)]), 'after its end mark');
    const secondBlock = 21 + 9 + whole.readUInt32BE(22) + 32;
    await refused(Buffer.concat([whole.subarray(0, 21), whole.subarray(secondBlock)]), 'fails its checksum');
    expect(await names(three)).toEqual([]);
  });

  test('if there is no such file, or an option is wrong', async () => {
    await expectError(restore(one, file), 'INVALID_ARGUMENT', 'no such file');
    await expectError(restore(one, folder), 'INVALID_ARGUMENT', 'not a regular file');
    await expectError(restore(one, file, { cache: ['a'] } as never), 'INVALID_ARGUMENT', "Did you mean 'caches'?");
    await expectError(restore(one, file, { overwrite: 'no' } as never), 'INVALID_ARGUMENT', 'true or false');
  });
});

describe('a backup', () => {
  test('replaces a file only if asked, even one that appears meanwhile', async () => {
    await fill(one, 'books', 1);
    await expectError(
      backUp(one, file, { onProgress: () => writeFileSync(file, 'mine') }),
      'INVALID_ARGUMENT',
      'exists',
    );
    await expectError(backUp(one, file), 'INVALID_ARGUMENT', 'exists');
    expect([readdirSync(folder), readFileSync(file, 'utf8')]).toEqual([['grid.backup'], 'mine']);
    await backUp(one, file, { overwrite: true });
    expect((await restore(three, file)).restored).toBe(1);
  });

  test('that is interrupted leaves the old file and no other', async () => {
    await fill(one, 'books', 1);
    writeFileSync(file, 'old');
    const stop = new AbortController();
    const options = { overwrite: true, signal: stop.signal, onProgress: () => stop.abort(new Error('Enough.')) };
    await expect(backUp(one, file, options)).rejects.toThrow('Enough.');
    expect([readdirSync(folder), readFileSync(file, 'utf8')]).toEqual([['grid.backup'], 'old']);
  });

  test('says why it cannot be written', async () => {
    await expectError(backUp(one, join(folder, 'absent', 'file')), 'INVALID_ARGUMENT', 'its folder does not exist');
    mkdirSync(file);
    await expectError(backUp(one, file, { overwrite: true }), 'INVALID_ARGUMENT', 'not a regular file');
  });

  test('leaves out a cache that is dropped meanwhile', async () => {
    for (const name of ['a', 'b']) await fill(one, name, 1);
    const listed = await one.listCaches();
    await one.dropCache('a');
    vi.spyOn(one, 'listCaches').mockResolvedValueOnce(listed);
    expect((await backUp(one, file, { onProgress() {} })).caches).toMatchObject([{ name: 'b' }]);
  });
});
