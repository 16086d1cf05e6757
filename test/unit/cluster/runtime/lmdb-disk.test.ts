import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  chmodSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { open } from 'lmdb';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { openDataFolder } from '../../../../cluster/runtime/lmdb-disk.ts';
import { StartupError } from '../../../../proto/errors.ts';

const project = (path: string) => fileURLToPath(new URL(`../../../../${path}`, import.meta.url));
const scratch = mkdtempSync(join(tmpdir(), 'disk-'));
let folders = 0;
const newFolder = () => join(scratch, `${folders++}`);
const text = (bytes: Uint8Array | undefined) => bytes && Buffer.from(bytes).toString();

/** Opens a folder, and writes as many bytes as each line of its input says. It ends when its input does. */
const HOLDER = `
  import { createInterface } from 'node:readline';
  import { openDataFolder } from './cluster/runtime/lmdb-disk.js';
  if (process.getuid() === 0 && process.env.UNPRIVILEGED) process.setuid(65534);
  const disk = await openDataFolder(process.argv[2]).then(({ disk }) => disk, (error) => console.log(error.message));
  if (disk) console.log('opened');
  for await (const size of createInterface(process.stdin)) {
    console.log(await disk.write([['key', Buffer.alloc(+size, 'x')]]).then(() => 'written', (error) => error.message));
  }`;

beforeAll(() => {
  const options = ['--ignoreConfig', '--noCheck', '--rewriteRelativeImportExtensions', '--module', 'nodenext'];
  const paths = ['--rootDir', project(''), '--outDir', scratch, project('cluster/runtime/lmdb-disk.ts')];
  execFileSync(project('node_modules/.bin/tsc'), [...options, ...paths]);
  symlinkSync(project('node_modules'), join(scratch, 'node_modules'));
  writeFileSync(join(scratch, 'package.json'), '{"type":"module"}');
  writeFileSync(join(scratch, 'holder.js'), HOLDER);
  chmodSync(scratch, 0o755);
});

afterAll(() => rmSync(scratch, { recursive: true }));

function startHolder(folder: string, shellSetup = ':') {
  const command = [process.execPath, join(scratch, 'holder.js'), folder];
  const child = spawn('sh', ['-c', `${shellSetup}; exec "$@"`, 'sh', ...command], {
    stdio: ['pipe', 'pipe', 'ignore'],
  });
  const exited = once(child, 'exit');
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  const said = async () => (await lines.next()).value;
  const kill = async () => {
    child.kill('SIGKILL');
    await exited;
  };
  const write = (size: number) => {
    child.stdin.write(`${size}\n`);
    return said();
  };
  onTestFinished(kill);
  return { child, said, write, kill };
}

async function openLmdbDisk(folder: string) {
  const { disk, close } = await openDataFolder(folder);
  return { get: disk.get.bind(disk), range: disk.range.bind(disk), write: disk.write.bind(disk), close };
}

async function openForTest(folder: string) {
  const disk = await openLmdbDisk(folder);
  onTestFinished(() => disk.close());
  return disk;
}

test('writes apply in order, are read back by key and by prefix, and outlast a close', async () => {
  const folder = join(newFolder(), 'not.yet', 'made');
  const disk = await openLmdbDisk(folder);
  await disk.write(['b', 'a/2', 'a/10', 'a/é', 'a0', 'a/gone'].map((key) => [key, Buffer.from(key)]));
  expect(text(disk.get('a/gone'))).toBe('a/gone');
  void disk.write([['a/2', Buffer.from('first')]]);
  void disk.write([
    ['a/2', new Uint8Array()],
    ['a/gone', undefined],
  ]);
  await disk.close();

  const reopened = await openForTest(folder);
  expect(Array.from(reopened.range('a/'), ([key, value]) => `${key}=${text(value)}`)).toEqual([
    'a/10=a/10',
    'a/2=',
    'a/é=a/é',
  ]);
  expect([...reopened.range('')]).toHaveLength(5);
});

test('a write with an impossible key changes nothing', async () => {
  const disk = await openForTest(newFolder());
  await expect(disk.write(['fine', 'k'.repeat(4000)].map((key) => [key, Buffer.of(1)]))).rejects.toThrow();
  expect([...disk.range('')]).toEqual([]);
});

test('a folder in use by this process is refused under any name, until it is closed', async () => {
  const [folder, alias] = [newFolder(), newFolder()];
  const disk = await openLmdbDisk(folder);
  symlinkSync(folder, alias);
  await expect(openLmdbDisk(alias)).rejects.toThrow(`'${alias}' is in use`);
  await disk.close();
  await openForTest(alias);
});

test('a process holds its folder while paused, and kill -9 frees it and loses no write', async () => {
  const folder = join(newFolder(), 'long'.repeat(50));
  const holder = startHolder(folder);
  expect(await holder.said()).toBe('opened');
  expect(await holder.write(3)).toBe('written');
  holder.child.kill('SIGSTOP');
  await expect(openLmdbDisk(folder)).rejects.toThrow(`'${folder}' is in use`);
  await openForTest(`${folder}-sibling`);
  await holder.kill();
  expect(text((await openForTest(folder)).get('key'))).toBe('xxx');
});

test('of many nodes that start at once exactly one gets the folder, also after a crash', async () => {
  const [fresh, abandoned] = [newFolder(), newFolder()];
  const holder = startHolder(abandoned);
  await holder.said();
  await holder.kill();
  for (const folder of [fresh, abandoned]) {
    const attempts = await Promise.allSettled(Array.from({ length: 12 }, () => openForTest(folder)));
    const refusals = attempts.filter((attempt) => attempt.status === 'rejected');
    expect(refusals.map(({ reason }) => reason.message)).toEqual(Array(11).fill(expect.stringContaining('in use')));
  }
});

test('a write that does not fit on the disk is rejected, and the process lives on', async () => {
  const holder = startHolder(newFolder(), 'ulimit -f 2048');
  expect(await holder.said()).toBe('opened');
  expect(await holder.write(8_000_000)).toMatch(/Cannot write to the data folder/);
  expect(await holder.write(10)).toBe('written');
});

test('a folder in a later format is refused, naming both formats', async () => {
  const folder = newFolder();
  await (await openLmdbDisk(folder)).close();
  const root = open({ path: join(folder, 'cluster.mdb') });
  await root.openDB('meta', { encoding: 'json' }).put('format', 2);
  await root.close();
  for (let attempt = 0; attempt < 2; attempt++) {
    await expect(openLmdbDisk(folder)).rejects.toThrow(/has format 2, and this release reads format 1/);
  }
});

test('a file is refused as a folder', async () => {
  const file = newFolder();
  writeFileSync(file, '');
  await expect(openLmdbDisk(file)).rejects.toThrow(StartupError);
  await expect(openLmdbDisk(join(file, 'below'))).rejects.toThrow(/is a file, or lies under one/);
});

test('a folder that cannot be written is refused', async () => {
  const folder = newFolder();
  mkdirSync(folder, { mode: 0o555 });
  expect(await startHolder(folder, 'export UNPRIVILEGED=1').said()).toContain(`'${folder}' cannot be written`);
});

test('a database file that is not ours is refused', async () => {
  const folder = newFolder();
  await (await openLmdbDisk(folder)).close();
  writeFileSync(join(folder, 'cluster.mdb'), 'rubbish'.repeat(5000));
  expect(await startHolder(folder).said()).toContain(`'${folder}' cannot be opened`);
});

test('a folder that has lost its entries is refused, lest the member come back without them', async () => {
  const folder = newFolder();
  await (await openDataFolder(folder)).close();
  rmSync(join(folder, 'entries.mdb'));
  await expect(openDataFolder(folder)).rejects.toThrow(/entries.mdb is missing/);
});

test("once a local store is in use, Raft's file has room of its own and does not grow", async () => {
  const folder = newFolder();
  const { disk, entryDisk, close } = await openDataFolder(folder);
  onTestFinished(close);
  await entryDisk.write([['entry', Buffer.of(1)]]);
  const write = (key: number) => disk.write([[`${key}`, Buffer.alloc(100_000)]]);
  const { size } = statSync(join(folder, 'cluster.mdb'));
  for (let key = 0; key < 30; key++) await write(key);
  expect(statSync(join(folder, 'cluster.mdb')).size).toBe(size);
});

async function filledFolder() {
  const folder = newFolder();
  const disk = await openLmdbDisk(folder);
  await disk.write(Array.from({ length: 300 }, (_, i) => [`key ${i}`, Buffer.alloc(i % 50 ? 100 : 20_000, 'x')]));
  await disk.close();
  return { folder, file: join(folder, 'cluster.mdb') };
}

test('a database file that is cut short is refused and left as it is', async () => {
  const { folder, file } = await filledFolder();
  const { size } = statSync(file);
  truncateSync(file, size / 2);
  // In a process of its own first, since reading past the end of a mapped file is fatal.
  expect(await startHolder(folder).said()).toMatch(/is cut short/);

  const other = await filledFolder();
  for (const length of [size - 1, size - 4096, 8192, 4096, 100]) {
    truncateSync(other.file, length);
    await expect(openLmdbDisk(other.folder)).rejects.toThrow(/is cut short/);
    expect(statSync(other.file).size).toBe(length);
  }
});

test('a database file whose last pages are free and were never written is not taken for damaged', async () => {
  const { folder, file } = await filledFolder();
  const bytes = readFileSync(file);
  const [pageSizeAt, lastPageAt] = [48, 144];
  for (const at of [lastPageAt, bytes.readUInt32LE(pageSizeAt) + lastPageAt]) {
    bytes.writeUInt32LE(bytes.readUInt32LE(at) + 3, at);
  }
  writeFileSync(file, bytes);
  expect([...(await openForTest(folder)).range('')]).toHaveLength(300);
});
