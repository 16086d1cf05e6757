import { checkCacheName, defineCache } from '../proto/define-cache.ts';
import { InvalidArgumentError, LimitExceededError } from '../proto/errors.ts';
import { limits } from '../proto/limits.ts';
import { checkOptionNames } from '../proto/options.ts';
import type { CacheOptions, ConnectOptions } from './api.ts';
import { namedIn } from './connect-options.ts';
import { codersFor } from './formats.ts';
import { checkNearCache, type NearCacheSettings } from './near-cache.ts';

const OPTIONS = ['create', 'format', 'statistics'];

interface Pattern {
  /** The text between the stars. */
  readonly parts: readonly string[];
  readonly options: CacheOptions;
  readonly nearCache: NearCacheSettings | undefined;
}

/** The options that a client was given for caches, by name or by a pattern of names. */
export class CachePatterns {
  /** The most specific first. */
  readonly #patterns: readonly Pattern[];

  constructor(given: ConnectOptions['caches'] = {}) {
    const named = namedIn(given, "'caches' gives options for each name, such as { 'user-*': { statistics: true } }.");
    if (named.length > limits.caches) throw new LimitExceededError(`'caches' takes at most ${limits.caches} names.`);
    this.#patterns = named
      .map(([pattern, options]) => ({
        parts: pattern.split('*'),
        options: checked(pattern, options, [...OPTIONS, 'nearCache']),
        nearCache: options.nearCache === undefined ? undefined : checkNearCache(options.nearCache),
      }))
      .sort((a, b) => specificity(b) - specificity(a));
  }

  /** Those of the most specific pattern that matches, where `own` does not overrule them. */
  optionsFor(name: string, own: CacheOptions = {}): CacheOptions {
    if ((own as { nearCache?: unknown } | null)?.nearCache !== undefined) {
      throw new InvalidArgumentError(
        "All handles on a cache share its 'nearCache'. Set it in the 'caches' of connect.",
      );
    }
    checked(name, own, OPTIONS);
    const matched = this.#matching(name)?.options;
    const { create = matched?.create, format = matched?.format, statistics = matched?.statistics } = own;
    return { create, format, statistics };
  }

  nearCacheOf(name: string): NearCacheSettings | undefined {
    return this.#matching(name)?.nearCache;
  }

  #matching(name: string): Pattern | undefined {
    return this.#patterns.find(({ parts }) => matches(parts, name));
  }
}

function checked(name: string, options: CacheOptions, known: readonly string[]): CacheOptions {
  checkCacheName(name);
  checkOptionNames(options, 'cache option', known);
  const { create, format, statistics = false } = options;
  if (create !== undefined) defineCache(name, create);
  if (format !== undefined) codersFor(format);
  if (typeof statistics !== 'boolean') throw new InvalidArgumentError("'statistics' must be true or false.");
  return options;
}

/** A plain name beats any pattern, and of two patterns the one with more text wins. */
function specificity({ parts }: Pattern): number {
  return parts.length === 1 ? limits.cacheNameLength + 1 : parts.join('').length;
}

/** The earliest place of each part is as good as any, so this never backtracks. */
function matches(parts: readonly string[], name: string): boolean {
  const [first, last] = [parts[0]!, parts.at(-1)!];
  if (parts.length === 1) return name === first;
  let from = first.length;
  for (const part of parts.slice(1, -1)) {
    const at = name.indexOf(part, from);
    if (at < 0) return false;
    from = at + part.length;
  }
  return from <= name.length - last.length && name.startsWith(first) && name.endsWith(last);
}
