import { isDeepStrictEqual } from 'node:util';
import type { Backend } from '../../proto/backend.ts';
import type { CacheDefinition, CacheSettings } from '../../proto/cache-settings.ts';
import type { ByteCache } from '../../proto/calls/byte-cache.ts';
import type { CallOptions } from '../../proto/calls/call-options.ts';
import type { Caller } from '../../proto/calls/dispatcher.ts';
import { failed, type Operation, type Respond, refused } from '../../proto/calls/operation.ts';
import type { ContinuousRequest, ResultBatch } from '../../proto/continuous.ts';
import { COUNTER_CACHES } from '../../proto/counters/caches.ts';
import { contradiction, defineCache } from '../../proto/define-cache.ts';
import {
  asTesseraError,
  CacheExistsError,
  NotAppliedError,
  type TesseraError,
  UnauthenticatedError,
} from '../../proto/errors.ts';
import type { GridEvent, Member } from '../../proto/events.ts';
import { type EventStream, INVALIDATING_EVENTS, type Interest } from '../../proto/listening.ts';
import { deletes, type QueryAnswer, type QueryRequest } from '../../proto/query.ts';
import type { SchemaSet } from '../../proto/schema/schema-set.ts';
import type { SearchControl } from '../../proto/search-control.ts';
import type { AccountControl } from '../../proto/security/accounts.ts';
import type { SievedPage, SieveRequest } from '../../proto/sieve.ts';
import type { Unsubscribe } from '../../proto/signal.ts';
import type { TaskControl } from '../../proto/tasks.ts';
import type { Coordinator } from '../../proto/transactions/coordinator.ts';
import { CATCH_UP_MS } from '../cache/find-cache.ts';
import type { Health } from '../health.ts';
import type { Node } from '../node.ts';
import { statusOf } from '../operations/status.ts';
import { ANY_ROLE, type Guard, type Need } from './guard.ts';
import {
  type GuardedControl,
  type GuardedRescue,
  guardedAccounts,
  guardedControl,
  guardedRescue,
  guardedSearch,
  guardedTasks,
} from './guarded-controls.ts';
import { guardedStream } from './guarded-stream.ts';
import { OperationAudit } from './operation-audit.ts';
import { objectionTo } from './operation-rules.ts';
import { May } from './rights.ts';

const MONITOR: Need = { may: May.monitor };
const SCHEMA: Need = { may: May.schema };

/** The node as one principal may use it. It is all that an endpoint has of the node, so none can forget a check. */
export class GuardedNode implements Backend {
  readonly guard: Guard;
  readonly #node: Node;
  #operations: OperationAudit | undefined;
  #transactions: Coordinator | undefined;

  constructor(node: Node, guard: Guard) {
    this.guard = guard;
    this.#node = node;
  }

  /** One attempt of a caller that does its own retrying. If its login has lapsed, it may try again after another. */
  execute(operation: Operation, respond: Respond): void {
    const objection = objectionTo(operation, this.guard);
    if (objection) {
      const passing = objection instanceof UnauthenticatedError || objection instanceof NotAppliedError;
      respond(passing ? refused(objection.message) : failed(objection));
    } else if (OperationAudit.concerns(operation)) {
      this.#node.router.execute(operation, (result) => {
        this.#operationAudit.answered(operation, result);
        respond(result);
      });
    } else {
      this.#node.router.execute(operation, respond);
    }
  }

  cache(name: string): ByteCache {
    return this.#node.cache(name).through((next) => this.#before(next));
  }

  get transactions(): Coordinator {
    this.#transactions ??= this.#node.transactionsThrough((next) => this.#before(next));
    return this.#transactions;
  }

  query(cache: string, request: QueryRequest, options?: CallOptions): Promise<QueryAnswer> {
    if (request.only === 'delete' || deletes(request)) {
      const need = { may: May.bulkRead | May.bulkWrite, cache };
      return this.guard.audited(need, { action: 'deleteByQuery', target: cache }, () =>
        this.#node.query(cache, request, options),
      );
    }
    const objection = this.guard.objection(May.bulkRead, cache);
    if (objection) return Promise.reject(objection);
    // The engine holds the query to our reading of its text.
    return this.#node.query(cache, request.only ? request : { ...request, only: 'select' }, options);
  }

  listCaches(): Promise<CacheDefinition[]> {
    return this.guard.run(ANY_ROLE, () => this.#node.listCaches());
  }

  async createCache(name: string, settings: CacheSettings, ifAbsent: boolean, requestId?: string): Promise<void> {
    const { guard } = this;
    // Applications ask for their caches at every start, and need no right to create those that exist.
    if (ifAbsent && !guard.allows(May.create, name)) {
      const existing = (await this.listCaches()).find((cache) => cache.name === name);
      const difference = existing && contradiction(existing, settings);
      if (difference) throw new CacheExistsError(difference);
      if (existing) return;
    }
    const may = isMadeForCounters(name, settings) && !guard.allows(May.create, name) ? May.write : May.create;
    // A table that is named may be that of any other cache.
    const cache = settings.store?.table === undefined ? name : undefined;
    return guard.audited({ may, cache }, { action: 'createCache', target: name }, () =>
      this.#node.createCache(name, settings, ifAbsent, requestId),
    );
  }

  dropCache(name: string, requestId?: string): Promise<boolean> {
    return this.guard.audited({ may: May.create, cache: name }, { action: 'dropCache', target: name }, () =>
      this.#node.dropCache(name, requestId),
    );
  }

  get control(): GuardedControl {
    return guardedControl(this.#node.control, this.guard);
  }

  get rescue(): GuardedRescue {
    return guardedRescue(this.#node.rescue, this.guard);
  }

  get search(): SearchControl {
    return guardedSearch(this.#node.search, this.guard);
  }

  get tasks(): TaskControl {
    return guardedTasks(this.#node.tasks, this.guard);
  }

  get accounts(): AccountControl {
    return guardedAccounts(this.#node.accounts, this.guard);
  }

  get schemas(): SchemaSet {
    this.guard.check(ANY_ROLE);
    return this.#node.schemas;
  }

  refreshSchemas(): Promise<SchemaSet> {
    return this.guard.run(ANY_ROLE, () => this.#node.refreshSchemas());
  }

  /** Those in force, without compiling them. */
  async schemaTexts(): Promise<{ texts: readonly (readonly [name: string, text: string])[]; version: number }> {
    await this.catchUp();
    const { schemas, schemasVersion } = this.#node.cluster.agreement.topology;
    return { texts: schemas, version: schemasVersion };
  }

  registerSchema(name: string, text: string, force?: boolean, requestId?: string): Promise<void> {
    return this.guard.audited(SCHEMA, { action: 'registerSchema', target: name }, () =>
      this.#node.registerSchema(name, text, force, requestId),
    );
  }

  removeSchema(name: string, requestId?: string): Promise<boolean> {
    return this.guard.audited(SCHEMA, { action: 'removeSchema', target: name }, () =>
      this.#node.removeSchema(name, requestId),
    );
  }

  /** Gives the node a moment to learn the newest topology, which whoever has a role may be told. */
  async catchUp(): Promise<void> {
    await this.guard.run(ANY_ROLE, () => this.#node.cluster.agreement.catchUp(CATCH_UP_MS));
  }

  members(): Promise<Member[]> {
    return this.guard.run(ANY_ROLE, () => this.#node.members());
  }

  health(): Promise<Health> {
    return this.guard.run(MONITOR, () => this.#node.health());
  }

  async status(): Promise<ReturnType<typeof statusOf>> {
    return statusOf(this.#node.cluster, await this.health());
  }

  async watch(listener: (event: GridEvent) => void, lost?: (error: TesseraError) => void): Promise<Unsubscribe> {
    const unsubscribe = await this.guard.run(MONITOR, () => this.#node.watch(listener));
    const release = this.guard.hold(MONITOR, (error) => {
      unsubscribe();
      lost?.(error);
    });
    return () => {
      release();
      unsubscribe();
    };
  }

  listen(cache: string, interest: Interest): Promise<EventStream> {
    // Events show any entry. A near cache only stands in for reads, so an observer may keep one.
    const may = May.bulkRead | (onlyInvalidates(interest) ? May.read : May.listen);
    return guardedStream(this.guard, { may, cache }, () => this.#node.listen(cache, interest));
  }

  sieve(request: SieveRequest, options?: CallOptions): Promise<SievedPage> {
    return this.guard.run({ may: May.bulkRead, cache: request.cache }, () => this.#node.sieve(request, options));
  }

  continuousQuery(cache: string, request: ContinuousRequest): Promise<EventStream<ResultBatch>> {
    const need = { may: May.listen | May.bulkRead, cache };
    return guardedStream(this.guard, need, () => this.#node.continuousQuery(cache, request));
  }

  get #operationAudit(): OperationAudit {
    this.#operations ??= new OperationAudit(this.guard);
    return this.#operations;
  }

  #before(next: Caller): Caller {
    return {
      call: (operation, decode, options) => {
        const objection = objectionTo(operation, this.guard);
        if (objection) return Promise.reject(objection);
        if (!OperationAudit.concerns(operation)) return next.call(operation, decode, options);
        const noting: typeof decode = (result) => {
          this.#operationAudit.answered(operation, result);
          return decode(result);
        };
        return next.call(operation, noting, options).catch((error: unknown) => {
          this.#operationAudit.ended(operation, asTesseraError(error).code);
          throw error;
        });
      },
    };
  }
}

/** Any client can say that it keeps a near cache. */
function onlyInvalidates({ nearCache, payload, events, query, filter, converter }: Interest): boolean {
  if (!nearCache || payload !== 'key' || query || filter || converter) return false;
  return events.every((type) => INVALIDATING_EVENTS.includes(type));
}

/** Whoever may write counters may bring about the cache that the first of them needs. */
function isMadeForCounters(name: string, settings: CacheSettings): boolean {
  const usual = Object.values(COUNTER_CACHES).find((cache) => cache.name === name)?.settings;
  return usual !== undefined && isDeepStrictEqual(defineCache(name, settings), defineCache(name, usual));
}
