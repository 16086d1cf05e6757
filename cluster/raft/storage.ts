import { StartupError } from '../../proto/errors.ts';
import type { Disk, DiskChange } from '../runtime/runtime.ts';
import { decodeJson, encodeJson } from '../transport/json.ts';
import type { HardState, StoredState, Write } from './core.ts';
import { type Entry, type LogSnapshot, NO_SNAPSHOT } from './log.ts';

const FORMAT = 1;
const STATE_KEY = 'raft/state';
const SNAPSHOT_KEY = 'raft/snapshot';
const ENTRY_PREFIX = 'raft/log/';

const NO_STATE: HardState = { term: 0, votedFor: undefined, commitIndex: 0 };

/** Lays Raft's state out on a disk. */
export class RaftStorage {
  readonly #disk: Disk;
  /** The stored entries are those after the first index, up to the second. */
  #snapshotIndex = 0;
  #lastIndex = 0;

  constructor(disk: Disk) {
    this.#disk = disk;
  }

  /** Comes before any `save`. */
  load(): StoredState {
    const { format, ...hardState } = this.#read(STATE_KEY, { format: FORMAT, ...NO_STATE });
    if (format !== FORMAT) {
      throw new StartupError(
        `The cluster state in the data folder has format ${format}, and this release reads format ${FORMAT}. ` +
          'Run the release that wrote it, or a later one.',
      );
    }
    const snapshot = this.#read<LogSnapshot>(SNAPSHOT_KEY, NO_SNAPSHOT);
    const entries = Array.from(this.#disk.range(ENTRY_PREFIX), ([, bytes]) => decodeJson<Entry>(bytes));
    this.#snapshotIndex = snapshot.index;
    this.#lastIndex = snapshot.index + entries.length;
    const gapless = entries.every(({ index }, offset) => index === snapshot.index + 1 + offset);
    if (!gapless || hardState.commitIndex > this.#lastIndex) {
      throw new StartupError(
        'The cluster state in the data folder is damaged: entries are missing from its log. ' +
          'Start this node with an empty folder, and it will join as a new member.',
      );
    }
    return { ...hardState, snapshot, entries };
  }

  async save({ snapshot, entries, lastIndex, ...hardState }: Write): Promise<void> {
    const changes: DiskChange[] = [[STATE_KEY, encodeJson({ format: FORMAT, ...hardState })]];
    if (snapshot) changes.push([SNAPSHOT_KEY, encodeJson(snapshot)]);
    const snapshotIndex = snapshot?.index ?? this.#snapshotIndex;
    for (let index = this.#snapshotIndex + 1; index <= this.#lastIndex; index++) {
      if (index <= snapshotIndex || index > lastIndex) changes.push([entryKey(index), undefined]);
    }
    for (const entry of entries) changes.push([entryKey(entry.index), encodeJson(entry)]);
    this.#snapshotIndex = snapshotIndex;
    this.#lastIndex = lastIndex;
    await this.#disk.write(changes);
  }

  #read<T>(key: string, absent: T): T {
    const bytes = this.#disk.get(key);
    return bytes ? decodeJson<T>(bytes) : absent;
  }
}

/** Padded, so that key order is log order. */
function entryKey(index: number): string {
  return ENTRY_PREFIX + String(index).padStart(16, '0');
}
