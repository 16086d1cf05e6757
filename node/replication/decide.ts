import { Condition, Kind, type Operation } from '../../proto/calls/operation.ts';
import { NO_SLOT } from '../storage/slot-table.ts';
import type { Replica } from './replica.ts';
import { Effect } from './write.ts';

/** What the operation does if it is appended to the log now: it follows every write there, committed or not. */
export function decide(replica: Replica, operation: Operation): Effect {
  if (operation.kind === Kind.clear) return Effect.clear;
  if (operation.kind === Kind.put && operation.condition === Condition.none) return Effect.put;
  const entry = latest(replica, operation.key);
  if (!satisfies(entry, operation)) return Effect.none;
  if (operation.kind === Kind.put) return Effect.put;
  return entry ? Effect.remove : Effect.none;
}

interface Entry {
  readonly value: Uint8Array;
  readonly version: number;
}

function latest(replica: Replica, key: Uint8Array): Entry | undefined {
  for (let index = replica.last; index > replica.committed; index--) {
    const write = replica.at(index);
    if (write.effect === Effect.clear) return undefined;
    if (write.effect === Effect.none || !sameBytes(write.key, key)) continue;
    return write.effect === Effect.put ? { value: write.value, version: replica.versionAt(index) } : undefined;
  }
  const { store } = replica;
  const slot = store.find(key);
  return slot === NO_SLOT ? undefined : { value: store.slabs.value(slot), version: store.slabs.version(slot) };
}

function satisfies(entry: Entry | undefined, { condition, expectedValue, number }: Operation): boolean {
  switch (condition) {
    case Condition.none:
      return true;
    case Condition.absent:
      return entry === undefined;
    case Condition.present:
      return entry !== undefined;
    case Condition.value:
      return entry !== undefined && sameBytes(entry.value, expectedValue);
    case Condition.version:
      return entry?.version === number;
  }
}

function sameBytes(a: Uint8Array, b: Uint8Array): boolean {
  return a.length === b.length && a[a.length - 1] === b[b.length - 1] && Buffer.compare(a, b) === 0;
}
