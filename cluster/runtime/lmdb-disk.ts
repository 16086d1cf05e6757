import assert from 'node:assert';
import { statSync } from 'node:fs';
import { mkdir, rename } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { type Database, open, type RootDatabase } from 'lmdb';
import { InternalError, messageOf, StartupError } from '../../proto/errors.ts';
import { type FolderLock, lockFolder } from './folder-lock.ts';
import { isTruncated } from './lmdb-file.ts';
import type { Disk, DiskChange, Files } from './runtime.ts';
import { SystemFiles } from './system-files.ts';

const FORMAT = 1;
const CLUSTER_FILE = 'cluster.mdb';
const ENTRY_FILE = 'entries.mdb';
const MAX_KEY_BYTES = 1978;
/** Room that Raft's file takes ahead, so that the node outlives a local store which fills the disk. */
const RESERVE_BYTES = 8 * 1024 * 1024;

export interface DataFolder {
  readonly disk: Disk;
  readonly entryDisk: Disk;
  readonly files: Files;
  /** Waits for the writes under way. */
  close(): Promise<void>;
}

/** Opens the disks in a data folder, which it creates if need be and keeps to itself until it is closed. */
export async function openDataFolder(folder: string): Promise<DataFolder> {
  const path = resolve(folder);
  let lock: FolderLock | undefined;
  const disks: LmdbDisk[] = [];
  let closing: Promise<void> | undefined;
  const close = (): Promise<void> => {
    closing ??= Promise.all(disks.map((disk) => disk.close())).then(() => lock?.release());
    return closing;
  };
  try {
    await mkdir(path, { recursive: true, mode: 0o700 });
    lock = await lockFolder(path);
    if (!lock) {
      throw new StartupError(
        `The data folder '${path}' is in use by another node. Stop that node, or give this one a folder of its own.`,
      );
    }
    // The cluster believes that this member has what it stored, so it must not come back without it.
    const [hasIdentity, hasEntries] = [CLUSTER_FILE, ENTRY_FILE].map((file) => sizeOf(join(path, file)) > 0);
    if (hasIdentity && !hasEntries) throw damaged(path, `its file ${ENTRY_FILE} is missing`);
    if (hasEntries && !hasIdentity) await rename(join(path, ENTRY_FILE), join(path, `${ENTRY_FILE}.orphan`));
    for (const file of [ENTRY_FILE, CLUSTER_FILE]) disks.push(await openFile(path, file));
    const [entries, disk] = disks as [LmdbDisk, LmdbDisk];
    let reserved = sizeOf(join(path, CLUSTER_FILE)) < RESERVE_BYTES ? undefined : Promise.resolve();
    const write = (changes: readonly DiskChange[]): Promise<void> => {
      reserved ??= disk.reserve();
      return reserved.then(() => entries.write(changes));
    };
    return {
      disk,
      entryDisk: { get: (key) => entries.get(key), range: (prefix) => entries.range(prefix), write },
      files: new SystemFiles(path),
      close,
    };
  } catch (error) {
    await close();
    throw error instanceof StartupError ? error : new StartupError(explain(error, path), { cause: error });
  }
}

async function openFile(folder: string, file: string): Promise<LmdbDisk> {
  const path = join(folder, file);
  if (isTruncated(path)) throw damaged(folder, `its file ${file} is cut short`);
  // Without overlapping, a commit includes its flush, so no reader sees what a power cut could take back.
  // Batching by turn leaves a promise of its own that nobody can catch when a commit fails.
  // The folder may be one that others can read, and the files hold entries and the hashes of passwords.
  const options = { path, noSubdir: true, overlappingSync: false, eventTurnBatching: false, permissionsMode: 0o600 };
  const root = open(options);
  try {
    checkFormat(root, folder);
    return new LmdbDisk(folder, root);
  } catch (error) {
    await root.close();
    throw error;
  }
}

function sizeOf(path: string): number {
  return statSync(path, { throwIfNoEntry: false })?.size ?? 0;
}

function damaged(folder: string, how: string): StartupError {
  return new StartupError(
    `The data folder '${folder}' is damaged: ${how}. Start this node with an empty folder, and it will join as a new member.`,
  );
}

function checkFormat(root: RootDatabase, folder: string): void {
  const meta = root.openDB<number, string>('meta', { encoding: 'json' });
  const format = meta.get('format');
  if (format === undefined) {
    meta.putSync('format', FORMAT);
  } else if (format !== FORMAT) {
    throw new StartupError(
      `The data folder '${folder}' has format ${format}, and this release reads format ${FORMAT}. ` +
        'Run the release that wrote it, or a later one.',
    );
  }
}

function explain(error: unknown, folder: string): string {
  switch ((error as NodeJS.ErrnoException).code) {
    case 'EEXIST':
    case 'ENOTDIR':
      return `The data folder '${folder}' is a file, or lies under one. Name a folder instead.`;
    case 'EACCES':
    case 'EPERM':
    case 'EROFS':
      return `The data folder '${folder}' cannot be written. Give this user the right to, or name another folder.`;
    default:
      return `The data folder '${folder}' cannot be opened (${messageOf(error)}). Repair it, or name another folder.`;
  }
}

class LmdbDisk implements Disk {
  readonly #folder: string;
  readonly #root: RootDatabase;
  readonly #entries: Database<Uint8Array, Buffer>;
  #closing: Promise<void> | undefined;

  constructor(folder: string, root: RootDatabase) {
    this.#folder = folder;
    this.#root = root;
    this.#entries = root.openDB('entries', { encoding: 'binary', keyEncoding: 'binary' });
  }

  get(key: string): Uint8Array | undefined {
    return this.#entries.get(Buffer.from(key));
  }

  range(prefix: string): Iterable<readonly [string, Uint8Array]> {
    const start = Buffer.from(prefix);
    // No UTF-8 text contains this byte, so it sorts after every key with the prefix.
    const end = Buffer.concat([start, Buffer.of(0xff)]);
    const found = this.#entries.getRange(prefix === '' ? {} : { start, end });
    return found.map(({ key, value }) => [key.toString(), value] as const);
  }

  async write(changes: readonly DiskChange[]): Promise<void> {
    assert(!this.#closing, 'The disk is closed');
    // Checked first, because a batch that throws halfway still commits its first half.
    const encoded = changes.map(([key, value]) => [Buffer.from(key), value] as const);
    for (const [key] of encoded) assert(key.length > 0 && key.length <= MAX_KEY_BYTES, 'A key fits LMDB');
    try {
      await this.#entries.batch(() => {
        for (const [key, value] of encoded) {
          if (value === undefined) void this.#entries.remove(key);
          else void this.#entries.put(key, value);
        }
      });
      await this.#root.flushed;
    } catch (error) {
      // LMDB gives the reason as a second rejected promise, which would end the process if left unhandled.
      const cause = await Promise.resolve((error as { commitError?: Promise<never> }).commitError ?? error).catch(
        (reason: unknown) => reason,
      );
      throw new InternalError(
        `Cannot write to the data folder '${this.#folder}' (${messageOf(cause)}). Check its disk for space and faults.`,
        { cause },
      );
    }
  }

  /** LMDB keeps the pages that it frees, and uses them again before it grows the file. Best effort. */
  async reserve(): Promise<void> {
    try {
      await this.write([['reserve', Buffer.alloc(RESERVE_BYTES)]]);
      // Freed pages can be taken again only after two further commits.
      for (const value of [undefined, Buffer.of(0), undefined]) await this.write([['reserve', value]]);
    } catch {
      // The disk is nearly full already, which the write that is waiting will report.
    }
  }

  close(): Promise<void> {
    this.#closing ??= this.#root.close();
    return this.#closing;
  }
}
