import type { Metadata } from '../../proto/calls/operation.ts';
import { latestDeadline } from '../storage/lifetime.ts';
import type { Slot } from '../storage/slabs.ts';
import { NO_SLOT } from '../storage/slot-table.ts';
import type { Replica } from './replica.ts';
import { Effect, type Write } from './write.ts';

/** An entry as it will be once the whole log is committed. It is valid until the next change to any entry. */
export interface Entry {
  readonly version: number;
  readonly metadata: Metadata | undefined;
  readonly expiresAt: number;
  /** A function, because it may have to be read from a local store. */
  value(): Uint8Array;
}

/** What a write that is ordered now would find: it follows every write in the log, committed or not. */
export function latest(replica: Replica, key: Uint8Array): Entry | undefined {
  let touched: Metadata | undefined;
  for (let index = replica.logIndex.startFor(key); index > replica.committed; index--) {
    const write = replica.at(index);
    if (!concerns(write, key) || write.effect === Effect.pin) continue;
    if (write.effect === Effect.touch) touched ??= write.metadata;
    else if (write.effect === Effect.put) return logged(write, replica.versionAt(index), touched);
    else if (write.effect === Effect.load) return logged(write, write.version, touched);
    else return undefined;
  }
  const slot = replica.entries.find(key);
  return slot === NO_SLOT ? undefined : committed(replica, slot, touched);
}

/** Whether the log has a write to the key after that index. Until it is committed, the entry counts as locked. */
export function isWritten(replica: Replica, key: Uint8Array, after = replica.committed): boolean {
  for (let index = replica.logIndex.startFor(key); index > after; index--)
    if (concerns(replica.at(index), key)) return true;
  return false;
}

function sameBytes(a: Uint8Array, b: Uint8Array): boolean {
  return a.length === b.length && a[a.length - 1] === b[b.length - 1] && Buffer.compare(a, b) === 0;
}

function concerns(write: Write, key: Uint8Array): boolean {
  return write.effect === Effect.clear || (sameBytes(write.key, key) && write.effect !== Effect.note);
}

function logged(write: Write, version: number, touched: Metadata | undefined): Entry {
  const metadata = touched ?? write.metadata;
  return { version, metadata, expiresAt: metadata ? latestDeadline(metadata) : Infinity, value: () => write.value };
}

function committed({ entries }: Replica, slot: Slot, touched: Metadata | undefined): Entry {
  return {
    version: entries.slabs.version(slot),
    metadata: touched ?? entries.times.replicated(slot),
    expiresAt: touched ? latestDeadline(touched) : entries.times.expiresAt(slot),
    value: () => entries.value(slot),
  };
}
