import type { CacheDefinition } from '../../proto/cache-settings.ts';
import { CacheFullError } from '../../proto/errors.ts';
import type { Region } from './region.ts';

export function entryTooLarge(definition: CacheDefinition, region: Region, bytes: number): CacheFullError {
  return new CacheFullError(
    `The entry takes ${bytes} bytes, and ${nameOf(definition, region)} may hold only ${region.maxBytes} in all. ` +
      "Store less, or use a cache with a higher 'maxBytes'.",
  );
}

export function regionFull(definition: CacheDefinition, region: Region, member: string): CacheFullError {
  const bounds = (['maxCount', 'maxBytes'] as const)
    .filter((name) => region[name] !== Infinity)
    .map((name) => `${name} ${region[name]}`);
  const advice =
    region.line === undefined
      ? "and its 'whenFull' is 'refuse'. Remove entries"
      : 'and its entries are pinned, or a listener vetoes their eviction. Unpin or remove entries';
  return new CacheFullError(
    `On the member '${member}', ${nameOf(definition, region)} is full (${bounds.join(', ')}), ${advice}, or add members.`,
  );
}

export function memoryFull({ name }: CacheDefinition, member: string): CacheFullError {
  return new CacheFullError(
    `The member '${member}' has no memory left for this write to '${name}', and nothing that it may evict. ` +
      "Remove entries, add members, raise 'maxMemory' (--max-memory), or give caches 'eviction' or a local store.",
  );
}

function nameOf({ name, eviction }: CacheDefinition, { index }: Region): string {
  return index === 0 ? `the cache '${name}'` : `the region '${eviction!.regions[index - 1]!.prefix}' of '${name}'`;
}
