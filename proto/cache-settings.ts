import { InvalidArgumentError } from './errors.ts';
import { limits } from './limits.ts';
import { checkOptionNames, checkWholeNumber } from './options.ts';
import { didYouMean } from './suggest.ts';

const MODES = ['distributed', 'replicated', 'local'] as const;

export type CacheMode = (typeof MODES)[number];

/** How a cache is laid out over the cluster. Fixed when the cache is created. */
export interface CacheSettings {
  /**
   * `distributed` (the default) keeps each entry on `owners` members, and `replicated` on every member. A `local` cache
   * has separate contents on each member.
   */
  readonly mode?: CacheMode;
  /** Copies of each entry in a distributed cache; 2 by default. The cache survives the loss of one member fewer. */
  readonly owners?: number;
  /** How many parts the keys are divided into; 256 by default. More balance a large cluster better. */
  readonly segments?: number;
}

/** A cache's settings with the defaults filled in. */
export interface CacheDefinition extends CacheSettings {
  readonly name: string;
  readonly mode: CacheMode;
  readonly segments: number;
}

export function defineCache(name: string, settings: CacheSettings): CacheDefinition {
  checkCacheName(name);
  checkOptionNames(settings, 'cache setting', ['mode', 'owners', 'segments']);
  const { mode = 'distributed', owners, segments = 256 } = settings;
  if (!MODES.includes(mode)) {
    const advice = didYouMean(String(mode), MODES) || ` Use ${MODES.join(', ')}.`;
    throw new InvalidArgumentError(`Unknown cache mode '${String(mode)}'.${advice}`);
  }
  checkWholeNumber(segments, 'segments', 1, limits.segments);
  if (mode === 'distributed') {
    return { name, mode, owners: checkWholeNumber(owners ?? 2, 'owners', 1, limits.owners), segments };
  }
  if (owners !== undefined) throw new InvalidArgumentError(`A ${mode} cache takes no 'owners'. Leave it out.`);
  return { name, mode, segments };
}

export function checkCacheName(name: string): void {
  if (typeof name !== 'string' || name.length === 0 || name.length > limits.cacheNameLength) {
    throw new InvalidArgumentError(`A cache name is a string of 1 to ${limits.cacheNameLength} characters.`);
  }
  if (/[\p{Cc}\p{Cs}]/u.test(name)) {
    throw new InvalidArgumentError(`The cache name ${JSON.stringify(name)} holds a control or broken character.`);
  }
}
