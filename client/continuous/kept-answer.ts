import { setImmediate as nextTurn } from 'node:timers/promises';
import { detached } from '../../proto/ambient.ts';
import type { ResultBatch } from '../../proto/continuous.ts';
import { asTesseraError, ClosedError, InvalidArgumentError, messageOf, type TesseraError } from '../../proto/errors.ts';
import { keyName } from '../../proto/key-name.ts';
import type { EventStream } from '../../proto/listening.ts';
import { readHit } from '../../proto/schema/mismatch.ts';
import { convert } from '../codec.ts';
import type { Coders } from '../formats.ts';
import { schemasOf } from '../marshallers.ts';
import { hitReader } from '../query.ts';
import type { Session } from '../session.ts';
import type { ContinuousQuery, ContinuousQueryOptions, ResultEvent } from './continuous-api.ts';
import { type Bounds, ResultSet } from './result-set.ts';

/** The hits that leave in one turn of the event loop, which may be a node's too. */
const SLICE_HITS = 2000;

export interface Source {
  readonly session: Session;
  readonly cache: string;
  readonly coders: Coders;
}

export type Keeping<K, Hit> = Bounds & Pick<ContinuousQueryOptions<K, Hit>, 'onChange'>;

/** Applies a stream of results to a set, only as fast as the listener takes the changes. */
export class KeptAnswer<K, Hit> implements ContinuousQuery<K, Hit> {
  readonly ended: Promise<TesseraError | undefined>;
  /** Resolves when the first answer is complete, and rejects if the query ends before that. */
  readonly gathered: Promise<void>;
  readonly #stream: EventStream<ResultBatch>;
  readonly #source: Source;
  readonly #keeping: Keeping<K, Hit>;
  readonly #set: ResultSet<K, Hit>;
  #announceEnd!: (reason: TesseraError) => void;
  #caughtUp = false;
  #reason: TesseraError | undefined;

  constructor(stream: EventStream<ResultBatch>, source: Source, keeping: Keeping<K, Hit>) {
    this.#stream = stream;
    this.#source = source;
    this.#keeping = keeping;
    this.#set = new ResultSet(keeping);
    const over = new Promise<TesseraError>((resolve) => (this.#announceEnd = resolve));
    this.ended = over.then((reason) => (reason instanceof ClosedError ? undefined : reason));
    this.gathered = new Promise((resolve, reject) => {
      void over.then(reject);
      this.#follow(resolve).catch((error: unknown) => this.#end(asTesseraError(error)));
    });
  }

  get size(): number {
    return this.#hits().size;
  }

  get inSync(): boolean {
    return this.#caughtUp && !this.#stream.resuming && !this.#reason;
  }

  has(key: K): boolean {
    return this.#hits().has(this.#nameOf(key));
  }

  get(key: K): Hit | undefined {
    return this.#hitsWithValues().get(this.#nameOf(key))?.value;
  }

  keys(): IterableIterator<K> {
    return mapped(this.#hits().values(), ({ key }) => key);
  }

  values(): IterableIterator<Hit> {
    return mapped(this.#hitsWithValues().values(), ({ value }) => value!);
  }

  entries(): IterableIterator<[K, Hit]> {
    return mapped(this.#hitsWithValues().values(), ({ key, value }) => [key, value!]);
  }

  [Symbol.iterator](): IterableIterator<[K, Hit]> {
    return this.entries();
  }

  close(): void {
    this.#end(new ClosedError('The continuous query has been closed.'));
  }

  [Symbol.dispose](): void {
    this.close();
  }

  async #follow(gathered: () => void): Promise<void> {
    const set = this.#set;
    while (!this.#reason) {
      const batch = await this.#stream.next();
      this.#caughtUp &&= batch.caughtUp;
      const rows = await this.#decode(batch);
      for (const [at, notice] of batch.notices.entries()) {
        if (this.#reason) return;
        if (notice.type === 'gap') set.doubt(notice);
        else await this.#tell(rows[at] ? set.put(notice, ...rows[at]) : set.remove(keyName(notice.key)));
      }
      if (!batch.caughtUp) continue;
      await this.#sweep();
      if (this.#reason) return;
      this.#caughtUp = true;
      set.initial = false;
      gathered();
    }
  }

  async #sweep(): Promise<void> {
    let count = 0;
    for (const event of this.#set.sweep()) {
      await this.#tell(event);
      if (++count % SLICE_HITS === 0) await nextTurn();
    }
  }

  /** The key and the hit of each join and update. */
  async #decode({ columns, notices }: ResultBatch): Promise<([K, Hit] | undefined)[]> {
    const { session, coders } = this.#source;
    // A field that has been renamed would not show as unknown. If this fails, the next unknown one tries again.
    if (notices.some((notice) => notice.type === 'gap' && notice.reason === 'switched')) {
      await session.backend.refreshSchemas().catch(() => {});
    }
    const read = hitReader<Hit>(columns, coders.value);
    return convert(session, undefined, (...how) =>
      notices.map((row) => {
        if (row.type === 'gap' || row.type === 'leave') return undefined;
        return readHit(row, (): [K, Hit] => [coders.key.decode(row.key, ...how) as K, read(row, how)]);
      }),
    );
  }

  async #tell(event: ResultEvent<K, Hit> | undefined): Promise<void> {
    const { onChange } = this.#keeping;
    try {
      if (event && onChange) await detached(onChange, event);
    } catch (error) {
      this.#warn(`has a listener that threw: ${messageOf(error)}`);
    }
  }

  #end(reason: TesseraError): void {
    if (this.#reason) return;
    this.#reason = reason;
    this.#stream.close();
    this.#set.clear();
    // Until the first answer is complete, there is a caller to tell.
    if (!this.#set.initial && !(reason instanceof ClosedError)) this.#warn(`has ended: ${reason.message}`);
    this.#announceEnd(reason);
  }

  #warn(what: string): void {
    this.#source.session.warn(`A continuous query on '${this.#source.cache}' ${what}`);
  }

  #nameOf(key: K): string {
    const { session, coders } = this.#source;
    return keyName(coders.key.encode(key, schemasOf(session.backend)));
  }

  #hits(): ResultSet<K, Hit>['hits'] {
    if (this.#reason) throw this.#reason;
    return this.#set.hits;
  }

  #hitsWithValues(): ResultSet<K, Hit>['hits'] {
    if (this.#keeping.keepValues) return this.#hits();
    throw new InvalidArgumentError("With 'keepValues: false', a continuous query has only 'size', 'has' and 'keys'.");
  }
}

function* mapped<From, To>(items: Iterable<From>, map: (item: From) => To): Generator<To, undefined> {
  for (const item of items) yield map(item);
}
