import { LRUCache } from 'lru-cache';
import { limits } from '../../../proto/limits.ts';

/** A map that forgets what was used least recently. Given a `max`, it would take the memory for all at once. */
export function recent<Value extends object | true>(): LRUCache<string, Value> {
  return new LRUCache({ maxSize: limits.rememberedLogins, sizeCalculation: () => 1 });
}
