import { createHash } from 'node:crypto';
import type { Cluster } from '../../cluster/cluster.ts';
import { storedSchemas } from '../../cluster/topology/schemas.ts';
import {
  Condition,
  Flag,
  failed,
  inDoubt,
  Kind,
  MISS,
  NO_BYTES,
  type Operation,
  ok,
  partOf,
  type Respond,
  type Result,
  refused,
} from '../../proto/calls/operation.ts';
import { PageWriter } from '../../proto/calls/page.ts';
import { asTesseraError, InvalidArgumentError, NotAppliedError, OutcomeUnknownError } from '../../proto/errors.ts';
import {
  ERRORS_KEY,
  METADATA_CACHE,
  refuseMetadataCache,
  textIn,
  wrapText,
} from '../../proto/schema/metadata-cache.ts';
import { NEVER } from '../../proto/units.ts';
import { CATCH_UP_MS } from '../cache/find-cache.ts';
import type { SchemaRegistry, WriteTerms } from './registry.ts';

const MAX_CURSOR = 2 ** 31 - 1;

/** Serves cache operations from the schemas that Raft holds. It keeps nothing, so any member can answer any of them. */
export class MetadataCache {
  readonly #cluster: Cluster;
  readonly #registry: SchemaRegistry;

  constructor(cluster: Cluster, registry: SchemaRegistry) {
    this.#cluster = cluster;
    this.#registry = registry;
  }

  execute(operation: Operation, respond: Respond): void {
    this.#execute(operation).catch(resultOfFailure).then(respond);
  }

  async #execute(operation: Operation): Promise<Result> {
    const { kind, segment, lifespanMs, maxIdleMs } = operation;
    const { agreement, notReady } = this.#cluster;
    if (kind === Kind.evict || kind === Kind.pin || [lifespanMs, maxIdleMs].some((ms) => ms !== 0 && ms !== NEVER)) {
      refuseMetadataCache(operation.cache, 'has no expiry, eviction or pins');
    }
    if (kind >= Kind.invoke) refuseMetadataCache(operation.cache, 'takes no compute functions or transactions');
    if (!operation.hasKey && segment !== 0) refuseMetadataCache(operation.cache, 'has only segment 0');
    if (operation.writes) return this.#write(operation);
    const current = operation.has(Flag.localOnly) || (await agreement.catchUp(CATCH_UP_MS));
    return current || notReady === undefined ? this.#read(operation) : refused(notReady);
  }

  #read(operation: Operation): Result {
    const entries = this.#entries();
    if (operation.kind === Kind.count) return ok(entries.size);
    if (operation.kind === Kind.scan) return scan(entries, operation);
    const text = entries.get(textIn(operation.key) ?? '');
    return text === undefined ? MISS : ok(digest(text), partOf(valueFor(operation, text), operation));
  }

  async #write(operation: Operation): Promise<Result> {
    const { kind, clientId, sequence } = operation;
    if (operation.has(Flag.localOnly)) refuseMetadataCache(operation.cache, "takes no write that is 'localOnly'");
    // Raft's receipts stand in for a segment's result table.
    const requestId = `${clientId}:${sequence}`;
    if (kind === Kind.clear) return this.#registry.clear(requestId).then(() => ok(0));

    const name = textIn(operation.key);
    if (name === undefined) throw new InvalidArgumentError(`A key of '${METADATA_CACHE}' is a file name, as a string.`);
    if (name.endsWith(ERRORS_KEY)) {
      throw new InvalidArgumentError(
        `The '${ERRORS_KEY}' keys are read-only. They go when the schema is fixed or removed.`,
      );
    }
    const terms = { requestId, onlyIf: conditionOf(operation) };
    if (kind === Kind.remove) return (await this.#registry.remove(name, terms)) ? ok(0) : MISS;

    const text = textIn(operation.value);
    if (text === undefined)
      throw new InvalidArgumentError(`A value of '${METADATA_CACHE}' is .proto text, as a string.`);
    return (await this.#registry.put(name, text, 'faults', terms)) ? ok(digest(text)) : MISS;
  }

  #entries(): Map<string, string> {
    const { topology } = this.#cluster.agreement;
    const { faultySchemas = [] } = topology;
    const entries = storedSchemas(topology);
    for (const { name, error } of faultySchemas) entries.set(`${name}${ERRORS_KEY}`, error);
    const names = faultySchemas.map(({ name }) => name).sort();
    return names.length === 0 ? entries : entries.set(ERRORS_KEY, names.join('\n'));
  }
}

function conditionOf(operation: Operation): Required<WriteTerms>['onlyIf'] {
  switch (operation.has(Flag.externalRead) ? Condition.absent : operation.condition) {
    case Condition.none:
      return () => true;
    case Condition.absent:
      return (stored) => stored === undefined;
    case Condition.present:
      return (stored) => stored !== undefined;
    case Condition.value:
      return (stored) => stored !== undefined && stored === textIn(operation.expectedValue);
    case Condition.version:
      return (stored) => stored !== undefined && digest(stored) === operation.number;
  }
}

/** Goes in the order of the keys' digests, which makes one a cursor that outlives any change. */
function scan(entries: ReadonlyMap<string, string>, operation: Operation): Result {
  const unread = [...entries]
    .map(([key, text]) => ({ position: digest(key) % MAX_CURSOR, key, text }))
    .filter(({ position }) => position >= operation.number)
    .sort((a, b) => a.position - b.position);
  const page = new PageWriter();
  const last = unread[operation.limit - 1]?.position ?? Infinity;
  for (const { position, key, text } of unread) {
    if (position > last) return ok(position, page.take());
    page.add(wrapText(key), valueFor(operation, text), digest(text), undefined);
  }
  return ok(0, page.take());
}

function valueFor(operation: Operation, text: string): Uint8Array {
  return operation.has(Flag.withoutValue) ? NO_BYTES : wrapText(text);
}

/** Never 0. As a version it needs no state, and a retried write still gets its own. */
function digest(text: string): number {
  return createHash('sha256').update(text).digest().readUIntBE(0, 6) + 1;
}

function resultOfFailure(thrown: unknown): Result {
  const error = asTesseraError(thrown);
  if (error instanceof OutcomeUnknownError) return inDoubt(error.message);
  return error instanceof NotAppliedError ? refused(error.message) : failed(error);
}
