import { type CallOptions, checkCallOptions } from '../../proto/calls/call-options.ts';
import { Kind, Operation } from '../../proto/calls/operation.ts';
import { InvalidArgumentError } from '../../proto/errors.ts';
import { segmentOf } from '../../proto/key-hash.ts';
import { listOf } from '../../proto/options.ts';
import type { BeginOptions } from '../../proto/transactions/options.ts';
import { convert } from '../codec.ts';
import type { Coder, Coders } from '../formats.ts';
import { ListenableCache } from '../listenable-cache.ts';
import type { Session } from '../session.ts';
import type { TransactionScope } from './scope.ts';
import type { TransactionalCache } from './transaction-api.ts';

/** The part of a cache that serves transactions: batches, locks, and where keys lie. */
export class LockableCache<K, V> extends ListenableCache<K, V> implements TransactionalCache<K> {
  readonly #session: Session;
  readonly #scope: TransactionScope;
  readonly #keys: Coder;

  constructor(session: Session, scope: TransactionScope, name: string, coders: Coders) {
    super(session, name, coders);
    this.#session = session;
    this.#scope = scope;
    this.#keys = coders.key;
  }

  segmentOf(key: K): Promise<number> {
    return this.#session.run(async () => {
      const marshalled = await convert(this.#session, undefined, (schemas) => this.#keys.encode(key, schemas));
      return segmentOf(marshalled, await this.settings());
    });
  }

  lock(keys: Iterable<K>, options: CallOptions = {}): Promise<void> {
    return this.#session.run(async () => {
      checkCallOptions(options);
      const transaction = this.#scope.current;
      if (transaction === undefined)
        throw new InvalidArgumentError('Locks are taken inside a pessimistic transaction.');
      const wanted = listOf(keys, 'lock takes a list of keys');
      const marshalled = await convert(this.#session, options, (schemas) =>
        wanted.map((key) => this.#keys.encode(key, schemas)),
      );
      for (const key of marshalled.sort(Buffer.compare)) {
        await transaction.call(new Operation(Kind.lock, this.name, key), () => {}, options);
      }
    });
  }

  startBatch(options?: BeginOptions): boolean {
    return this.#scope.startBatch(options);
  }

  endBatch(successful: boolean): Promise<boolean> {
    return this.#scope.endBatch(successful);
  }
}
