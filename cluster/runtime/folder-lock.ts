import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdir, mkdtemp, open, readdir, realpath, rename, rm, symlink } from 'node:fs/promises';
import { connect, createServer, type Server } from 'node:net';
import { join } from 'node:path';

export interface FolderLock {
  release(): Promise<void>;
}

const LOCK = 'lock';
/** A socket's path is cut off after about 100 bytes, and ours take 40 within the folder. */
const MAX_DIRECT_PATH_BYTES = 60;

/**
 * Takes a folder for this caller alone, or returns undefined if another has it.
 *
 * Node has no `flock`, and a process id proves nothing across containers. The holder is therefore whoever listens on
 * the socket in `lock/`: the kernel ends that with the process, and answers for a process that is only paused.
 */
export function lockFolder(folder: string): Promise<FolderLock | undefined> {
  if (process.platform === 'win32') return lockWithPipe(folder);
  return withShortPath(folder, (shortPath) => lockWithSocket(folder, shortPath));
}

async function lockWithSocket(folder: string, shortPath: string): Promise<FolderLock | undefined> {
  const name = randomBytes(8).toString('hex');
  const claim = `${LOCK}-${name}`;
  await mkdir(join(folder, claim));
  let server: Server | undefined;
  const release = async (): Promise<void> => {
    await rm(join(folder, LOCK, name), { force: true });
    await rm(join(folder, claim), { force: true, recursive: true });
    if (server) await close(server);
  };
  try {
    server = await listen(join(shortPath, claim, name));
    // A directory can be renamed over an empty one only, so exactly one of several rivals gets in. No name is used
    // twice, so a rival that is late in clearing a dead holder's socket cannot remove a live one.
    while (!(await renameOverEmpty(join(folder, claim), join(folder, LOCK)))) {
      for (const holder of await readdir(join(folder, LOCK))) {
        if (await isListening(join(shortPath, LOCK, holder))) {
          await release();
          return undefined;
        }
        await rm(join(folder, LOCK, holder), { force: true });
      }
    }
    return { release };
  } catch (error) {
    await release().catch(() => {});
    throw error;
  }
}

/** A named pipe has one listener and vanishes with it. */
async function lockWithPipe(folder: string): Promise<FolderLock | undefined> {
  const name = createHash('sha256').update(await realpath(folder));
  try {
    const server = await listen(`\\\\.\\pipe\\tessera-${name.digest('hex')}`);
    return { release: () => close(server) };
  } catch (error) {
    if (hasCode(error, 'EADDRINUSE')) return undefined;
    throw error;
  }
}

async function withShortPath<T>(folder: string, use: (shortPath: string) => Promise<T>): Promise<T> {
  if (Buffer.byteLength(folder) <= MAX_DIRECT_PATH_BYTES) return use(folder);
  if (process.platform === 'linux') {
    // Needs no writable place besides the folder, which a container may not have.
    const handle = await open(folder, 'r');
    return use(`/proc/self/fd/${handle.fd}`).finally(() => handle.close());
  }
  const parent = await mkdtemp('/tmp/tessera-');
  try {
    await symlink(folder, join(parent, 'data'));
    return await use(join(parent, 'data'));
  } finally {
    await rm(parent, { recursive: true });
  }
}

async function renameOverEmpty(from: string, to: string): Promise<boolean> {
  try {
    await rename(from, to);
    return true;
  } catch (error) {
    if (hasCode(error, 'ENOTEMPTY', 'EEXIST')) return false;
    throw error;
  }
}

async function listen(path: string): Promise<Server> {
  const server = createServer((socket) => socket.destroy()).unref();
  await once(server.listen({ path, exclusive: true }), 'listening');
  return server;
}

function close(server: Server): Promise<void> {
  return new Promise((resolve) => server.close(() => resolve()));
}

async function isListening(path: string): Promise<boolean> {
  const socket = connect(path);
  try {
    await once(socket, 'connect');
    return true;
  } catch (error) {
    if (hasCode(error, 'ECONNREFUSED', 'ENOENT', 'ENOTSOCK')) return false;
    // The holder has a full backlog, or has hung up on us already.
    if (hasCode(error, 'EAGAIN', 'ECONNRESET')) return true;
    throw error;
  } finally {
    socket.destroy();
  }
}

function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes((error as NodeJS.ErrnoException).code ?? '');
}
