import { detached } from '../../proto/ambient.ts';
import { asTesseraError, ClosedError, InvalidArgumentError, messageOf } from '../../proto/errors.ts';
import type { Attachment, ByteEvent, Interest, Notice } from '../../proto/listening.ts';
import { checkOptionNames } from '../../proto/options.ts';
import { convert } from '../codec.ts';
import type { Coders } from '../formats.ts';
import type { Session } from '../session.ts';
import { deliver, iterate } from './delivery.ts';
import { EventDecoder } from './event-decoder.ts';
import { Follower } from './follower.ts';
import { KeyedQueue } from './keyed-queue.ts';
import type {
  CacheEvent,
  CacheEventType,
  CacheSubscription,
  EventIterator,
  EventOptions,
  ListenerOptions,
} from './listener-api.ts';
import {
  CACHE_EVENTS,
  ENTRY_OPTIONS,
  EVENT_OPTIONS,
  eventTypesIn,
  hearsEarly,
  interestOf,
  isEntryEvent,
  LISTENER_OPTIONS,
  type Manner,
  mannerOf,
  TRANSACTION_EVENTS,
} from './options.ts';
import { queuedTeller, type Teller, waitingTeller } from './tellers.ts';

type Types = CacheEventType | readonly CacheEventType[];
type Listener = (event: CacheEvent) => unknown;
type Hear = (event: CacheEvent | undefined) => Promise<void>;
type IsEcho = (notice: Notice) => boolean;

/** The two ways in which events reach one listener: from its own grid's transactions, and from the nodes. */
interface Delivery {
  readonly teller: Teller;
  attach(interest: Interest, decoder: EventDecoder, isEcho: IsEcho): Promise<Attachment>;
}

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
      const early = hearsEarly(options, backend.attach !== undefined);
      const ofTransactions = types.some((type) => TRANSACTION_EVENTS.includes(type));
      if (manner.kind === 'before') {
        if (ofTransactions) throw new InvalidArgumentError("Transaction events have no phase 'before'.");
        const { interest, decoder } = await this.#prepare(types, { ...options, scope: options.scope ?? 'local' });
        const vet = (event: ByteEvent): string | undefined => this.#vet(event, decoder, listener);
        return this.#subscriptionTo(await backend.attach!(this.cache, interest, { phase: 'before', vet }));
      }

      let open = true;
      const hear = async (event: CacheEvent | undefined): Promise<void> => {
        try {
          if (event === undefined || !open) return;
          if (event.type === 'gap' && !types.includes('gap')) this.#warnOfGap(event);
          else await detached(listener, event);
        } catch (error) {
          this.#warnOfThrow(error);
        }
      };
      const { teller, attach } = this.#deliveryFor(manner, hear);
      const follower = new Follower(this.cache, types, teller);
      let attachment: Attachment;
      if (ofTransactions && !types.some(isEntryEvent)) {
        attachment = this.#withoutEntries(options);
      } else {
        const { interest, decoder } = await this.#prepare(types, options);
        attachment = await attach(interest, decoder, (notice) => follower.isEcho(notice));
        if (early) follower.view = { preview: attachment.preview!, decoder };
      }

      const { audience } = this.session;
      const unfollow = (): void => {
        follower.view = undefined;
        audience.remove(this.cache, follower);
        teller.close();
      };
      if (early || ofTransactions) audience.add(this.cache, follower);
      void attachment.ended.then(unfollow);
      return this.#subscriptionTo(attachment, () => {
        open = false;
        unfollow();
      });
    });
  }

  events(given: Types, options: EventOptions = {}): Promise<EventIterator<CacheEvent>> {
    return this.session.run(async (backend) => {
      const types = eventTypesIn(given, CACHE_EVENTS);
      const stray = types.find((type) => TRANSACTION_EVENTS.includes(type));
      if (stray) throw new InvalidArgumentError(`An iterator has only committed changes. Use 'on' for '${stray}'.`);
      checkOptionNames(options, 'option', EVENT_OPTIONS);
      const { interest, decoder } = await this.#prepare(types, options);
      return iterate(await backend.listen(this.cache, interest), decoder);
    });
  }

  #deliveryFor(manner: Exclude<Manner, { kind: 'before' }>, hear: Hear): Delivery {
    const { cache, session } = this;
    const complain = (what: string): void => session.warn(`A listener on '${cache}' ${what}`);
    if (manner.kind === 'async') {
      const queue = new KeyedQueue(manner.concurrency);
      return {
        teller: queuedTeller(queue, hear, complain),
        attach: async (interest, decoder, isEcho) =>
          deliver(await session.backend.listen(cache, interest), decoder, queue, isEcho, hear),
      };
    }
    const { timeoutMs } = manner;
    return {
      teller: waitingTeller(timeoutMs, hear, complain),
      attach: (interest, decoder, isEcho) =>
        session.backend.attach!(cache, interest, { phase: 'after', timeoutMs, hear: inOrder(decoder, isEcho, hear) }),
    };
  }

  /** Transaction events arise in this process, so a listener of those alone asks nothing of the cluster. */
  #withoutEntries(options: ListenerOptions): Attachment {
    const idle = ENTRY_OPTIONS.find((name) => options[name as keyof ListenerOptions] !== undefined);
    if (idle) throw new InvalidArgumentError(`'${idle}' is about entry events, and the listener hears none.`);
    let close!: () => void;
    const ended = new Promise((resolve) => {
      close = (): void => resolve(new ClosedError('The subscription has been closed.'));
    });
    void ended.then(this.session.audience.closed.on(close));
    return { caughtUp: Promise.resolve(), ended, close };
  }

  #subscriptionTo(attachment: Attachment, closing?: () => void): CacheSubscription {
    const close = (): void => {
      closing?.();
      attachment.close();
    };
    const ended = attachment.ended.then((reason) => {
      if (reason instanceof ClosedError) return undefined;
      this.session.warn(`A listener on '${this.cache}' hears no more: ${messageOf(reason)}`);
      return asTesseraError(reason);
    });
    return { caughtUp: attachment.caughtUp, ended, close, [Symbol.dispose]: close };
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
      const event = decoder.decodeNow(change);
      if (event?.type === 'gap') return 'it could not read or filter the event.';
      const returned = event && detached(listener, event);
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
function inOrder(decoder: EventDecoder, isEcho: IsEcho, hear: Hear): (notice: Notice) => Promise<void> {
  let last: Promise<unknown> = Promise.resolve();
  return (notice) => {
    if (isEcho(notice)) return Promise.resolve();
    const decoded = last.then(() => decoder.decodeAll([notice]));
    last = decoded;
    return decoded.then(([event]) => hear(event));
  };
}
