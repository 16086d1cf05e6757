import type { CacheDefinition, CacheSettings } from '../cache-settings.ts';
import type { CounterStorage } from './settings.ts';

/** Each is created with its first counter. There are two, since only members with a data folder can have the second. */
export const COUNTER_CACHES: Readonly<Record<CounterStorage, { name: string; settings: CacheSettings }>> = {
  volatile: { name: '___counters', settings: { segments: 64 } },
  persistent: { name: '___persistent_counters', settings: { segments: 64, store: { type: 'local' } } },
};

/** The names of the caches that users made. */
export function listedNames(caches: readonly CacheDefinition[]): string[] {
  const { volatile, persistent } = COUNTER_CACHES;
  return caches.map(({ name }) => name).filter((name) => name !== volatile.name && name !== persistent.name);
}
