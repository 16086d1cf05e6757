import { detached } from '../../proto/ambient.ts';
import { messageOf } from '../../proto/errors.ts';
import { type ByteEvent, gapIn, type Notice } from '../../proto/listening.ts';
import type { SchemaSet } from '../../proto/schema/schema-set.ts';
import { UnknownTypeError } from '../../proto/values/marshal.ts';
import type { UnknownFields } from '../../proto/values/message-decoder.ts';
import { convert } from '../codec.ts';
import type { Coders } from '../formats.ts';
import { schemasOf } from '../marshallers.ts';
import type { Session } from '../session.ts';
import type { CacheEvent, EntryEvent } from './listener-api.ts';

type How = [schemas: SchemaSet, unknownFields: UnknownFields];

export function unmarshalEvent(cache: string, coders: Coders, event: ByteEvent, ...how: How): EntryEvent {
  const { type, key, value, previous, version, initial, transaction } = event;
  return {
    type,
    cache,
    key: coders.key.decode(key, ...how),
    value: value && coders.value.decode(value, ...how),
    previous: previous && coders.value.decode(previous, ...how),
    version,
    initial,
    transaction,
  };
}

/** Unmarshals one subscription's events, and applies its filter function. One that fails either becomes a gap. */
export class EventDecoder {
  readonly #session: Session;
  readonly #cache: string;
  readonly #coders: Coders;
  readonly #filter: ((event: EntryEvent) => boolean) | undefined;
  #warned = false;

  constructor(session: Session, cache: string, coders: Coders, filter: ((event: EntryEvent) => boolean) | undefined) {
    this.#session = session;
    this.#cache = cache;
    this.#coders = coders;
    this.#filter = filter;
  }

  /** One for each notice; undefined for what is filtered out. It never rejects. */
  async decodeAll(notices: readonly Notice[]): Promise<(CacheEvent | undefined)[]> {
    const events: (CacheEvent | undefined)[] = [];
    const decodeRest = (...how: How): void => {
      for (const notice of notices.slice(events.length)) events.push(this.#decode(notice, ...how));
    };
    await convert(this.#session, undefined, decodeRest).catch(() =>
      decodeRest(schemasOf(this.#session.backend), 'skip'),
    );
    return events;
  }

  /** With the schemas at hand. It never throws. */
  decodeNow(notice: Notice): CacheEvent | undefined {
    return this.#decode(notice, schemasOf(this.#session.backend), 'skip');
  }

  /** Throws only to ask for newer schemas, and not with `skip`. */
  #decode(notice: Notice, ...how: How): CacheEvent | undefined {
    const cache = this.#cache;
    if (notice.type === 'gap') return { ...notice, cache };
    try {
      const event = unmarshalEvent(cache, this.#coders, notice, ...how);
      return this.#filter === undefined || detached(this.#filter, event) ? event : undefined;
    } catch (error) {
      if (error instanceof UnknownTypeError && how[1] === 'refuse') throw error;
      if (!this.#warned)
        this.#session.warn(`An event of '${cache}' could not be read or filtered: ${messageOf(error)}`);
      this.#warned = true;
      return { ...gapIn([notice.segment], 'failed'), cache };
    }
  }
}
