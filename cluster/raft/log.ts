import assert from 'node:assert';
import { NO_CONFIGURATION, type RaftConfiguration } from './configuration.ts';

export interface Position {
  readonly index: number;
  readonly term: number;
}

/** Commands and snapshots are held as text, so their size is known and no state machine can alter them. */
export type Payload =
  | { readonly type: 'no-op' }
  | { readonly type: 'command'; readonly command: string }
  | { readonly type: 'configuration'; readonly configuration: RaftConfiguration };

export type Entry = Position & Payload;

export interface SnapshotHeader extends Position {
  readonly configuration: RaftConfiguration;
}

export interface LogSnapshot extends SnapshotHeader {
  readonly image: string;
}

/** What the log has gained since it was last saved. Stored entries after `lastIndex` are void. */
export interface LogChanges {
  readonly snapshot: LogSnapshot | undefined;
  readonly entries: readonly Entry[];
  readonly lastIndex: number;
}

export const NO_SNAPSHOT: LogSnapshot = { index: 0, term: 0, configuration: NO_CONFIGURATION, image: '' };

/** About what an entry takes in a message beside its command. */
const ENTRY_OVERHEAD = 64;

/** A snapshot and the entries after it, all in memory. */
export class RaftLog {
  #snapshot: LogSnapshot;
  #entries: Entry[];
  /** The entries that change the configuration. */
  #reconfigurations: SnapshotHeader[];
  #commitIndex: number;
  #savedSnapshot: LogSnapshot;
  #savedIndex: number;

  constructor(snapshot: LogSnapshot, entries: readonly Entry[], commitIndex: number) {
    this.#snapshot = snapshot;
    this.#entries = [...entries];
    this.#reconfigurations = entries.filter((entry) => entry.type === 'configuration');
    this.#commitIndex = commitIndex;
    this.#savedSnapshot = snapshot;
    this.#savedIndex = this.last.index;
  }

  get snapshot(): LogSnapshot {
    return this.#snapshot;
  }

  get last(): Position {
    const { index, term } = this.#entries.at(-1) ?? this.#snapshot;
    return { index, term };
  }

  get commitIndex(): number {
    return this.#commitIndex;
  }

  get configuration(): RaftConfiguration {
    return this.#configurationAt(Infinity);
  }

  get committedConfiguration(): RaftConfiguration {
    return this.#configurationAt(this.#commitIndex);
  }

  get reconfiguring(): boolean {
    return (this.#reconfigurations.at(-1)?.index ?? 0) > this.#commitIndex;
  }

  get unsaved(): boolean {
    return this.#savedSnapshot !== this.#snapshot || this.#savedIndex < this.last.index;
  }

  /** Undefined before the snapshot and after the end. */
  termAt(index: number): number | undefined {
    return index === this.#snapshot.index ? this.#snapshot.term : this.#entries[this.#offsetOf(index)]?.term;
  }

  /** Whether this log agrees with a leader's up to that position. What is committed agrees with every leader. */
  matches({ index, term }: Position): boolean {
    return index <= this.#commitIndex || this.termAt(index) === term;
  }

  isAheadOf(other: Position): boolean {
    const { index, term } = this.last;
    return term > other.term || (term === other.term && index > other.index);
  }

  /** At least one entry from `first` on, if there is one, and as many more as fit. */
  entriesFrom(first: number, maxLength: number): Entry[] {
    const entries: Entry[] = [];
    let length = 0;
    for (let offset = this.#offsetOf(first); offset < this.#entries.length; offset++) {
      const entry = this.#entries[offset]!;
      length += ENTRY_OVERHEAD + (entry.type === 'command' ? entry.command.length : 0);
      if (length > maxLength && entries.length > 0) break;
      entries.push(entry);
    }
    return entries;
  }

  committedAfter(index: number): Entry[] {
    return this.#entries.slice(this.#offsetOf(index + 1), this.#offsetOf(this.#commitIndex + 1));
  }

  /** Adds an entry, in place of a conflicting one and all after it. An entry that is here already cuts nothing. */
  put(entry: Entry): void {
    if (entry.index <= this.#snapshot.index || this.termAt(entry.index) === entry.term) return;
    assert(entry.index > this.#commitIndex, 'A committed entry is never replaced');
    assert(entry.index <= this.last.index + 1, 'The log has no gaps');
    this.#entries.length = this.#offsetOf(entry.index);
    this.#entries.push(entry);
    this.#reconfigurations = this.#reconfigurations.filter(({ index }) => index < entry.index);
    if (entry.type === 'configuration') this.#reconfigurations.push(entry);
    this.#savedIndex = Math.min(this.#savedIndex, entry.index - 1);
  }

  commitTo(index: number): void {
    assert(index <= this.last.index, 'Only entries in the log are committed');
    this.#commitIndex = Math.max(this.#commitIndex, index);
  }

  /** Replaces the entries up to `index` with an image of the state that they led to. */
  compact(index: number, image: string): void {
    assert(index > this.#snapshot.index && index <= this.#commitIndex, 'Only committed entries are compacted');
    const snapshot = { index, term: this.termAt(index)!, configuration: this.#configurationAt(index), image };
    this.#entries = this.#entries.slice(this.#offsetOf(index + 1));
    this.#reconfigurations = this.#reconfigurations.filter((entry) => entry.index > index);
    this.#snapshot = snapshot;
    this.#savedIndex = Math.max(this.#savedIndex, index);
  }

  /** Replaces the whole log. */
  install(snapshot: LogSnapshot): void {
    assert(!this.matches(snapshot), 'Entries after a matching snapshot may have been acknowledged, and must stay');
    this.#snapshot = snapshot;
    this.#entries = [];
    this.#reconfigurations = [];
    this.#commitIndex = snapshot.index;
    this.#savedIndex = snapshot.index;
  }

  takeChanges(): LogChanges {
    const changes = {
      snapshot: this.#savedSnapshot === this.#snapshot ? undefined : this.#snapshot,
      entries: this.#entries.slice(this.#offsetOf(this.#savedIndex + 1)),
      lastIndex: this.last.index,
    };
    this.#savedSnapshot = this.#snapshot;
    this.#savedIndex = changes.lastIndex;
    return changes;
  }

  #configurationAt(index: number): RaftConfiguration {
    return (this.#reconfigurations.findLast((entry) => entry.index <= index) ?? this.#snapshot).configuration;
  }

  #offsetOf(index: number): number {
    return index - this.#snapshot.index - 1;
  }
}
