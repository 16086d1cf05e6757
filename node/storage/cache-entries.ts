import type { CacheId, CacheRecord } from '../../cluster/topology/topology.ts';
import type { CacheDefinition } from '../../proto/cache-settings.ts';
import { ChangeFeed } from './change-feed.ts';
import type { Memory } from './memory.ts';
import type { HashSeed } from './seeded-hash.ts';

export type CacheIdentity = Pick<CacheRecord, 'id' | 'definition' | 'hashSeed'>;

/** What this node's copies of one cache's segments have in common. */
export class CacheEntries {
  readonly id: CacheId;
  readonly definition: CacheDefinition;
  readonly hashSeed: HashSeed;
  readonly memory: Memory;
  readonly changes = new ChangeFeed();
  /** What this node has decided since it started: as a primary, or about its own memory. */
  readonly counters = {
    hits: 0,
    misses: 0,
    puts: 0,
    removes: 0,
    evictions: 0,
    expirations: 0,
    invalidations: 0,
    loads: 0,
  };
  /** Over all copies here: the entries, those of them whose value is only in the local store, and their footprint. */
  size = 0;
  unloaded = 0;
  bytes = 0;
  /** Whether it has ever had an entry that expires. Until it has, nobody need look at the time. */
  mortal = false;
  /** The entries that have been cleared away and whose slots are not freed yet. */
  ghosts = 0;

  constructor({ id, definition, hashSeed }: CacheIdentity, memory: Memory) {
    this.id = id;
    this.definition = definition;
    this.hashSeed = hashSeed;
    this.memory = memory;
  }
}
