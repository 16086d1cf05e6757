import type { CacheDefinition } from '../cache-settings.ts';
import type { VersionedBytes } from '../calls/byte-cache.ts';
import { Condition, Kind, Operation } from '../calls/operation.ts';
import { LimitExceededError } from '../errors.ts';
import { segmentOf } from '../key-hash.ts';
import { keyName } from '../key-name.ts';
import { limits } from '../limits.ts';
import { type SegmentName, segmentKey } from './step.ts';

/** What a transaction knows of one key. */
export class Item {
  readonly part: Part;
  readonly key: Uint8Array;
  /** The committed entry that the transaction depends on, once it has read one. The commit checks that it still stands. */
  read: { readonly entry: VersionedBytes | undefined } | undefined;
  /** Its last put or remove, and what that leaves. */
  written: { readonly operation: Operation; readonly entry: VersionedBytes | undefined } | undefined;
  /** Calls on one key take turns. This is the end of the last. */
  turn: Promise<unknown> | undefined;

  constructor(part: Part, key: Uint8Array) {
    this.part = part;
    this.key = key;
  }

  /** As the commit tells it to the key's primary. */
  get access(): Operation {
    const { key, read } = this;
    const write = this.written?.operation;
    const access = new Operation(write?.kind ?? Kind.get, '', key, write?.value);
    if (write) [access.flags, access.lifespanMs, access.maxIdleMs] = [write.flags, write.lifespanMs, write.maxIdleMs];
    if (read)
      [access.condition, access.number] = read.entry ? [Condition.version, read.entry.version] : [Condition.absent, 0];
    return access;
  }
}

/** A transaction's keys in one segment. */
export class Part implements SegmentName {
  readonly cache: string;
  readonly segment: number;
  readonly byKey = new Map<string, Item>();

  constructor(cache: string, segment: number) {
    this.cache = cache;
    this.segment = segment;
  }

  /** Those that the commit has to mention. */
  get items(): Item[] {
    return [...this.byKey.values()].filter(({ read, written }) => read ?? written);
  }

  get writes(): boolean {
    return this.items.some(({ written }) => written);
  }
}

/** All that a transaction has read and written. Nothing of it leaves the caller before the commit. */
export class Workspace {
  /** How many writes it has taken, counting those that were overwritten. */
  writeCount = 0;
  readonly #parts = new Map<string, Part>();
  #keys = 0;
  #bytes = 0;

  /** Those that have anything to commit, in an order that all transactions share. */
  get parts(): Part[] {
    const parts = [...this.#parts].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, part]) => part);
    return parts.filter(({ items }) => items.length > 0);
  }

  partOn(where: SegmentName): Part | undefined {
    return this.#parts.get(segmentKey(where));
  }

  find(definition: CacheDefinition, key: Uint8Array): Item | undefined {
    return this.partOn(placeOf(definition, key))?.byKey.get(keyName(key));
  }

  itemFor(definition: CacheDefinition, key: Uint8Array): Item {
    const place = placeOf(definition, key);
    const part = this.partOn(place) ?? this.#addPart(place);
    const name = keyName(key);
    const known = part.byKey.get(name);
    if (known) return known;
    check(++this.#keys, limits.transactionKeys, 'keys');
    check(part.byKey.size + 1, limits.transactionKeysPerSegment, 'keys in one segment');
    this.#countBytes(key.length);
    const item = new Item(part, key);
    part.byKey.set(name, item);
    return item;
  }

  /** Returns the version that the transaction sees. Those count down from far above any that a primary gives. */
  write(item: Item, operation: Operation): number {
    const { kind, value } = operation;
    this.#countBytes(value.length - (item.written?.operation.value.length ?? 0));
    const version = Number.MAX_SAFE_INTEGER - this.writeCount++;
    item.written = { operation, entry: kind === Kind.put ? { value, version, metadata: undefined } : undefined };
    return version;
  }

  clear(): void {
    this.#parts.clear();
  }

  #addPart(place: SegmentName): Part {
    check(this.#parts.size + 1, limits.transactionSegments, 'segments');
    const part = new Part(place.cache, place.segment);
    this.#parts.set(segmentKey(place), part);
    return part;
  }

  #countBytes(more: number): void {
    this.#bytes += more;
    check(this.#bytes, limits.transactionBytes, 'bytes of keys and written values');
  }
}

function placeOf(definition: CacheDefinition, key: Uint8Array): SegmentName {
  return { cache: definition.name, segment: segmentOf(key, definition) };
}

function check(amount: number, limit: number, what: string): void {
  if (amount <= limit) return;
  throw new LimitExceededError(`The transaction was rolled back: it may have ${limit} ${what}. Split it into several.`);
}
