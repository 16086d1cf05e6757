export const CACHES = { 'two-owners': { owners: 2 }, 'three-owners': { owners: 3 } };

export type CacheName = keyof typeof CACHES;
