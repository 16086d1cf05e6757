import { randomUUID } from 'node:crypto';
import { detached } from '../proto/ambient.ts';
import type { CacheDefinition } from '../proto/cache-settings.ts';
import { checkCallOptions } from '../proto/calls/call-options.ts';
import { Deadline } from '../proto/calls/deadline.ts';
import { systemClock } from '../proto/clock.ts';
import type { CacheStatistics, CacheStatus } from '../proto/control.ts';
import { CacheNotFoundError, InvalidArgumentError } from '../proto/errors.ts';
import { checkOptionNames } from '../proto/options.ts';
import { refuseMetadataCache } from '../proto/schema/metadata-cache.ts';
import type { SearchTarget } from '../proto/search-control.ts';
import type { SearchStatistics } from '../proto/search-statistics.ts';
import type { CacheLifecycle, MemberOptions } from './cache-api.ts';
import type { IndexAdministration, ReindexOptions } from './query-api.ts';
import type { Session } from './session.ts';

/** The part of a cache that has nothing to do with its keys and values. */
export class ManagedCache implements CacheLifecycle, IndexAdministration {
  readonly name: string;
  readonly #session: Session;

  constructor(session: Session, name: string) {
    this.name = name;
    this.#session = session;
  }

  async settings(): Promise<Omit<CacheDefinition, 'name'>> {
    refuseMetadataCache(this.name, 'has no settings');
    const found = (await this.#session.run((backend) => backend.listCaches())).find(({ name }) => name === this.name);
    if (found === undefined) throw new CacheNotFoundError(`There is no cache named '${this.name}'.`);
    const { name: _, ...settings } = structuredClone(found);
    return settings;
  }

  status(options?: MemberOptions): Promise<CacheStatus> {
    return this.#session.run(({ control }) => control.status(this.name, memberIn(options) ?? control.self));
  }

  stop(options?: MemberOptions): Promise<void> {
    return this.#session.run(({ control }) => {
      const member = memberIn(options) ?? control.self;
      if (member !== undefined) return control.stop(this.name, member);
      throw new InvalidArgumentError("Name the 'member' to stop the cache on. To stop it on all, call shutdown.");
    });
  }

  shutdown(): Promise<void> {
    return this.#session.run(({ control }) => control.stop(this.name, undefined));
  }

  start(options?: MemberOptions): Promise<void> {
    return this.#session.run(({ control }) => control.start(this.name, memberIn(options)));
  }

  statistics(): Promise<CacheStatistics> {
    return this.#session.run(({ control }) => control.statistics(this.name));
  }

  /** Each question is a call of its own, so that closing the grid does not wait for the whole rebuild. */
  async reindex(options: ReindexOptions = {}): Promise<void> {
    checkCallOptions(options, ['onProgress', 'signal']);
    const { onProgress = (): void => {}, signal } = options;
    if (typeof onProgress !== 'function') throw new InvalidArgumentError("'onProgress' must be a function.");
    const id = randomUUID();
    for (;;) {
      signal?.throwIfAborted();
      const asked = this.#session.run(({ search }) => search.reindex(this.#everywhere, id));
      const { finished, ...progress } = await new Deadline(systemClock, Infinity, signal).race(asked);
      detached(onProgress, progress);
      if (finished) return;
    }
  }

  async updateIndexSchema(): Promise<void> {
    const id = randomUUID();
    for (let finished = false; !finished; ) {
      ({ finished } = await this.#session.run(({ search }) => search.updateSchema(this.#everywhere, id)));
    }
  }

  clearIndex(): Promise<void> {
    return this.#session.run(({ search }) => search.clearIndex(this.#everywhere));
  }

  searchStatistics(): Promise<SearchStatistics> {
    return this.#session.run(({ search }) => search.statistics(this.#everywhere));
  }

  resetSearchStatistics(): Promise<void> {
    return this.#session.run(({ search }) => search.resetStatistics(this.#everywhere));
  }

  get #everywhere(): SearchTarget {
    return { cache: this.name, local: false };
  }
}

function memberIn(options: MemberOptions = {}): string | undefined {
  checkOptionNames(options, 'option', ['member']);
  if (options.member === undefined || typeof options.member === 'string') return options.member;
  throw new InvalidArgumentError("'member' must be a member's name or id.");
}
