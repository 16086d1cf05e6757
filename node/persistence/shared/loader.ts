import { type Clock, sleep } from '../../../proto/clock.ts';
import { asTesseraError, StoreError, type TesseraError } from '../../../proto/errors.ts';
import { keyName } from '../../../proto/key-name.ts';
import { limits } from '../../../proto/limits.ts';
import type { Room } from '../../cache/room.ts';
import { isWritten, latest } from '../../replication/latest.ts';
import type { Primary } from '../../replication/primary.ts';
import { Effect, Mark, Write } from '../../replication/write.ts';
import { metadataAt } from '../../storage/lifetime.ts';
import { footprint } from '../../storage/slabs.ts';
import type { StoredEntry } from '../store.ts';
import { isAlive, metadataOf } from './changes.ts';
import type { StoreLink } from './store-link.ts';

const BACKED_UP_MS = 10;

/**
 * Called when the store has answered. If `certain`, the log now tells the whole truth about the key: an entry that it
 * lacks does not exist. That holds only until the call returns. If not, the key was written meanwhile.
 */
export type Loaded = (certain: boolean, error?: TesseraError) => void;

interface Load {
  readonly waiters: Loaded[];
  spoiled: boolean;
}

/** Brings one segment's entries from a shared store into its log, so that every owner gets them in order. */
export class Loader {
  readonly link: StoreLink;
  readonly #primary: Primary;
  readonly #room: Room;
  readonly #clock: Clock;
  readonly #loads = new Map<string, Load>();

  constructor(link: StoreLink, room: Room, clock: Clock) {
    this.link = link;
    this.#primary = link.primary;
    this.#room = room;
    this.#clock = clock;
    link.wrote.on(({ effect, key }) => {
      if (this.#loads.size === 0 || effect === Effect.none) return;
      for (const name of effect === Effect.clear ? [...this.#loads.keys()] : [keyName(key)]) this.#spoil(name);
    });
  }

  /** The log must have no entry for the key. Calls for one key share one look at the store. */
  load(key: Uint8Array, quiet: boolean, loaded: Loaded): void {
    const name = keyName(key);
    const running = this.#loads.get(name);
    if (running) {
      running.waiters.push(loaded);
      return;
    }
    const load = { waiters: [loaded], spoiled: false };
    this.#loads.set(name, load);
    const { replica } = this.#primary;
    const unstored = replica.stored < replica.last && isWritten(replica, key, replica.stored);
    this.link
      .read(unstored ? replica.last : 0, async (store) => checked((await store.load(key)) ?? undefined))
      .then(
        (found) => this.#finish(key, load, found, quiet),
        (error: unknown) => {
          if (!load.spoiled) this.#loads.delete(name);
          for (const waiter of load.waiters) waiter(false, asTesseraError(error));
        },
      );
  }

  /** Loads entries until the segment has them all or there is no room to spare. */
  async preload(): Promise<void> {
    const { replica } = this.#primary;
    const written = new Set<string>();
    let cleared = false;
    const unsubscribe = this.link.wrote.on(({ effect, key }) => {
      written.add(keyName(key));
      cleared ||= effect === Effect.clear;
    });
    try {
      let cursor = 0;
      do {
        written.clear();
        const page = await this.link.page(replica.last, cursor);
        if (page === undefined) throw new StoreError("The store has no 'scan', which preloading needs.");
        for (const entry of page.entries) {
          while (this.#primary.open && !this.#primary.mayWrite()) await sleep(this.#clock, BACKED_UP_MS);
          if (!this.#primary.open || cleared) return;
          if (written.has(keyName(entry.key)) || latest(replica, entry.key)) continue;
          if (!this.#room.hasSpare(replica.entries, entry.key, bytesOf(entry))) return;
          if (isAlive(entry, this.#clock.wall())) this.#order(entry.key, checked(entry), false);
        }
        cursor = page.next;
      } while (cursor !== 0);
    } finally {
      unsubscribe();
    }
  }

  #spoil(name: string): void {
    const load = this.#loads.get(name);
    if (load) load.spoiled = true;
    this.#loads.delete(name);
  }

  #finish(key: Uint8Array, load: Load, found: StoredEntry | undefined, quiet: boolean): void {
    const primary = this.#primary;
    const name = keyName(key);
    let passing = false;
    if (!primary.open) load.spoiled = true;
    if (found && !load.spoiled) {
      this.#loads.delete(name);
      passing = !this.#room.admitsRead(primary.replica.entries, key, bytesOf(found));
      this.#order(key, found, quiet);
      this.#loads.set(name, load);
    }
    // One waiter's write spoils the load for those after it.
    for (const waiter of load.waiters) waiter(!load.spoiled);
    if (this.#loads.get(name) === load) this.#loads.delete(name);
    if (passing && !load.spoiled) primary.order(new Write(Effect.evict, key));
  }

  #order(key: Uint8Array, found: StoredEntry, quiet: boolean): void {
    const { entries } = this.#primary.replica;
    const { changes, definition, counters } = entries.cache;
    const { lifespan = 0, maxIdle = 0, store } = definition;
    const write = new Write(Effect.load, key, found.value);
    write.version = found.version;
    write.marks = quiet ? Mark.quiet : 0;
    write.metadata = metadataOf(found);
    // What someone else stored knows nothing of this cache's defaults. Expiry then serves to load it afresh.
    if (store?.mode === 'read-only' && lifespan + maxIdle > 0)
      write.metadata ??= metadataAt(this.#clock.wall(), lifespan, maxIdle);
    if (write.metadata) entries.cache.mortal = true;
    if (changes.wantsIntents) {
      changes.intended({ type: 'put', cause: 'load', entries, quiet, key, value: found.value, previous: undefined });
    }
    counters.loads++;
    this.#primary.order(write);
  }
}

function bytesOf({ key, value, expiry }: StoredEntry): number {
  return footprint(key.length, value.length, expiry !== undefined);
}

/** A store may be a user's own code, and what it returns goes to every owner. */
function checked<Found extends StoredEntry | undefined>(entry: Found): Found {
  if (entry === undefined) return entry;
  const { value, version, expiry } = entry;
  if (!(value instanceof Uint8Array) || value.length === 0 || value.length > limits.valueBytes) {
    throw new StoreError("An entry's value must be from 1 byte to 16 MiB of bytes.");
  }
  if (!Number.isSafeInteger(version) || version < 1)
    throw new StoreError("An entry's version must be a whole number from 1 up.");
  const times = expiry ? [expiry.created - 1, expiry.lifespanMs, expiry.lastUsed, expiry.maxIdleMs] : [];
  if (times.every((ms) => Number.isInteger(ms) && ms >= 0 && ms < 2 ** 47)) return entry;
  throw new StoreError("An entry's expiry must hold whole milliseconds.");
}
