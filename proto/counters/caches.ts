import type { CacheDefinition, CacheSettings } from '../cache-settings.ts';
import type { CounterStorage } from './settings.ts';

/** Each is created with its first counter. There are two, since only members with a data folder can have the second. */
export const COUNTER_CACHES: Readonly<Record<CounterStorage, { name: string; settings: CacheSettings }>> = {
  volatile: { name: '___counters', settings: { segments: 64 } },
  persistent: { name: '___persistent_counters', settings: { segments: 64, store: { type: 'local' } } },
};

/** The names of the caches that users made. */
export function listedNames(caches: readonly CacheDefinition[]): string[] {
  return caches.map(({ name }) => name).filter((name) => !isCounterCache(name));
}

export function isCounterCache(name: string): boolean {
  return name === COUNTER_CACHES.volatile.name || name === COUNTER_CACHES.persistent.name;
}
