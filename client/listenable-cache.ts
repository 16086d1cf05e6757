import type { EntryEventType } from '../proto/listening.ts';
import type { ContinuouslyQueryable, ContinuousQuery, ContinuousQueryOptions } from './continuous/continuous-api.ts';
import type { Source } from './continuous/kept-answer.ts';
import { startContinuousQuery } from './continuous/start.ts';
import { CacheEvents } from './events/cache-events.ts';
import type {
  CacheEvent,
  CacheEventType,
  CacheSubscription,
  EventIterator,
  EventOptions,
  Listenable,
  ListenerOptions,
} from './events/listener-api.ts';
import { addToCache } from './events/listener-objects.ts';
import type { Coders } from './formats.ts';
import { ManagedCache } from './managed-cache.ts';
import type { BuiltQuery } from './query-api.ts';
import type { Session } from './session.ts';

/** The part of a cache that reports its events, in the types of its keys and values. */
export class ListenableCache<K, V> extends ManagedCache implements Listenable<K, V>, ContinuouslyQueryable<K, V> {
  readonly #events: CacheEvents;
  readonly #source: Source;

  constructor(session: Session, name: string, coders: Coders) {
    super(session, name);
    this.#events = new CacheEvents(session, name, coders);
    this.#source = { session, cache: name, coders };
  }

  on<Type extends CacheEventType>(
    events: Type | readonly Type[],
    listener: (event: CacheEvent<K, V, Type>) => unknown,
    options?: ListenerOptions<K, V>,
  ): Promise<CacheSubscription> {
    return this.#events.on(events, listener as (event: CacheEvent) => unknown, options as ListenerOptions);
  }

  events<Type extends EntryEventType | 'gap'>(
    events: Type | readonly Type[],
    options?: EventOptions<K, V>,
  ): Promise<EventIterator<CacheEvent<K, V, Type | 'gap'>>> {
    return this.#events.events(events, options as EventOptions) as Promise<EventIterator<never>>;
  }

  addListener(listener: object): Promise<CacheSubscription> {
    return addToCache(this.#events, listener);
  }

  continuousQuery<Hit = V>(
    query: string | BuiltQuery<Hit>,
    options?: ContinuousQueryOptions<K, Hit>,
  ): Promise<ContinuousQuery<K, Hit>> {
    return startContinuousQuery(this.#source, query, options);
  }
}
