import { LRUCache } from 'lru-cache';
import { limits } from '../../proto/limits.ts';

/** Holds something for each of the latest contacts. It is bounded by size, since `max` would allocate all at once. */
export function contactCache<Value extends {}>(): LRUCache<string, Value> {
  return new LRUCache({ maxSize: limits.gossipContacts, sizeCalculation: () => 1 });
}
