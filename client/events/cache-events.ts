import { asTesseraError, ClosedError, InvalidArgumentError, messageOf } from '../../proto/errors.ts';
import type { Attachment, ByteEvent, Interest, Notice, SyncListener } from '../../proto/listening.ts';
import { checkOptionNames } from '../../proto/options.ts';
import { convert } from '../codec.ts';
import type { Coders } from '../formats.ts';
import { schemasOf } from '../marshallers.ts';
import type { Session } from '../session.ts';
import { deliver, iterate } from './delivery.ts';
import { EventDecoder } from './event-decoder.ts';
import type {
  CacheEvent,
  CacheEventType,
  CacheSubscription,
  EventIterator,
  EventOptions,
  ListenerOptions,
} from './listener-api.ts';
import { CACHE_EVENTS, EVENT_OPTIONS, eventTypesIn, interestOf, LISTENER_OPTIONS, mannerOf } from './options.ts';

type Types = CacheEventType | readonly CacheEventType[];
type Listener = (event: CacheEvent) => unknown;

/** Subscribes to one cache in one format. It is the same class whether the grid is embedded or remote. */
export class CacheEvents {
  readonly cache: string;
  readonly session: Session;
  readonly #coders: Coders;

  constructor(session: Session, cache: string, coders: Coders) {
    this.session = session;
    this.cache = cache;
    this.#coders = coders;
  }

  on(given: Types, listener: Listener, options: ListenerOptions = {}): Promise<CacheSubscription> {
    return this.session.run(async (backend) => {
      const types = eventTypesIn(given, CACHE_EVENTS);
      if (typeof listener !== 'function') throw new InvalidArgumentError('A listener must be a function.');
      checkOptionNames(options, 'option', LISTENER_OPTIONS);
      const manner = mannerOf(options);
      if (manner.kind !== 'async')
        this.#checkEmbedded(options.phase === 'before' ? "The phase 'before'" : 'A synchronous listener');
      const scoped: EventOptions = manner.kind === 'before' ? { ...options, scope: options.scope ?? 'local' } : options;
      const { interest, decoder } = await this.#prepare(types, scoped);

      let open = true;
      const hear = async (event: CacheEvent | undefined): Promise<void> => {
        try {
          if (event === undefined || !open) return;
          if (event.type === 'gap' && !types.includes('gap')) this.#warnOfGap(event);
          else await listener(event);
        } catch (error) {
          this.#warnOfThrow(error);
        }
      };
      const attach = (sync: SyncListener): Promise<Attachment> => backend.attach!(this.cache, interest, sync);
      const attachment =
        manner.kind === 'async'
          ? deliver(await backend.listen(this.cache, interest), decoder, manner.concurrency, hear)
          : manner.kind === 'sync'
            ? await attach({ phase: 'after', timeoutMs: manner.timeoutMs, hear: inOrder(decoder, hear) })
            : await attach({ phase: 'before', vet: (event) => this.#vet(event, decoder, listener) });

      const close = (): void => {
        open = false;
        attachment.close();
      };
      const ended = attachment.ended.then((reason) => {
        if (reason instanceof ClosedError) return undefined;
        this.session.warn(`A listener on '${this.cache}' hears no more: ${messageOf(reason)}`);
        return asTesseraError(reason);
      });
      return { caughtUp: attachment.caughtUp, ended, close, [Symbol.dispose]: close };
    });
  }

  events(given: Types, options: EventOptions = {}): Promise<EventIterator<CacheEvent>> {
    return this.session.run(async (backend) => {
      const types = eventTypesIn(given, CACHE_EVENTS);
      checkOptionNames(options, 'option', EVENT_OPTIONS);
      const { interest, decoder } = await this.#prepare(types, options);
      return iterate(await backend.listen(this.cache, interest), decoder);
    });
  }

  async #prepare(
    types: CacheEventType[],
    options: EventOptions,
  ): Promise<{ interest: Interest; decoder: EventDecoder }> {
    const interest = await convert(this.session, undefined, interestOf(types, options, this.#coders.key));
    const filter = typeof options.filter === 'function' ? options.filter : undefined;
    if (filter) this.#checkEmbedded('A filter function');
    if (interest.scope !== 'cluster') this.#checkEmbedded(`The scope '${interest.scope}'`);
    return { interest, decoder: new EventDecoder(this.session, this.cache, this.#coders, filter) };
  }

  #checkEmbedded(what: string): void {
    if (!this.session.backend.attach) throw new InvalidArgumentError(`${what} is only for an embedded node.`);
  }

  /** A change that the listener cannot be shown is not let through unseen. */
  #vet(change: ByteEvent, decoder: EventDecoder, listener: Listener): string | undefined {
    try {
      const event = decoder.decode(change, schemasOf(this.session.backend), 'skip');
      if (event?.type === 'gap') return 'it could not read or filter the event.';
      const returned = event && listener(event);
      if (returned instanceof Promise) returned.catch((error: unknown) => this.#warnOfThrow(error));
      return undefined;
    } catch (error) {
      return messageOf(error);
    }
  }

  #warnOfGap({ segments, reason }: Extract<CacheEvent, { type: 'gap' }>): void {
    this.session.warn(
      `A listener on '${this.cache}' has missed events in ${segments.length} segments (${reason}). ` +
        "Add 'gap' to its events to deal with that.",
    );
  }

  #warnOfThrow(error: unknown): void {
    this.session.warn(`A listener on '${this.cache}' threw: ${messageOf(error)}`);
  }
}

/** Keeps an event that waits for newer schemas from being overtaken. */
function inOrder(
  decoder: EventDecoder,
  hear: (event: CacheEvent | undefined) => Promise<void>,
): (notice: Notice) => Promise<void> {
  let last: Promise<unknown> = Promise.resolve();
  return (notice) => {
    const decoded = last.then(() => decoder.decodeAll([notice]));
    last = decoded;
    return decoded.then(([event]) => hear(event));
  };
}
