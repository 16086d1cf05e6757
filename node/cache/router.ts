import type { Cluster } from '../../cluster/cluster.ts';
import type { Runtime } from '../../cluster/runtime/runtime.ts';
import { type CacheRecord, memberOf } from '../../cluster/topology/topology.ts';
import { isPerMember } from '../../proto/cache-settings.ts';
import { Flag, failed, type Operation, type Respond, refused } from '../../proto/calls/operation.ts';
import { asTesseraError, CacheNotFoundError, InvalidArgumentError, type TesseraError } from '../../proto/errors.ts';
import { segmentOf } from '../../proto/key-hash.ts';
import { METADATA_CACHE } from '../../proto/schema/metadata-cache.ts';
import type { Copies } from '../replication/copies.ts';
import type { Replicator } from '../replication/replicator.ts';
import type { MetadataCache } from '../schema/metadata-cache.ts';
import type { Executor } from './executor.ts';
import { findCache, stoppage } from './find-cache.ts';
import { Forwarder } from './forwarder.ts';
import { WaitingRoom } from './waiting-room.ts';

/**
 * Takes one attempt at an operation to its segment's primary: here, or one hop away. It never retries, and it always
 * responds. Retries belong to the caller's `Dispatcher`, which alone knows what became of the other attempts.
 */
export class Router {
  readonly #cluster: Cluster;
  readonly #replicator: Replicator;
  readonly #executor: Executor;
  readonly #metadata: MetadataCache;
  readonly #forwarder: Forwarder;
  readonly #waitingRoom: WaitingRoom;
  /** Why it takes no more operations, once it does not. */
  #closed: string | undefined;

  constructor(cluster: Cluster, replicator: Replicator, executor: Executor, metadata: MetadataCache, runtime: Runtime) {
    this.#executor = executor;
    this.#metadata = metadata;
    this.#cluster = cluster;
    this.#replicator = replicator;
    this.#forwarder = new Forwarder(cluster, runtime, (operation, respond) => this.#route(operation, respond, false));
    this.#waitingRoom = new WaitingRoom(runtime.clock, (it) => this.#attempt(it.operation, it.respond, it.mayForward));
    replicator.unblocked.on(() => this.#waitingRoom.wake());
  }

  execute(operation: Operation, respond: Respond): void {
    this.#route(operation, respond, true);
  }

  /** For the node's own callers, who are refused a cache that has been stopped here. Clients may still pass through. */
  executeOwn(operation: Operation, respond: Respond): void {
    const { agreement, self } = this.#cluster;
    const record = this.#replicator.copiesOf(operation.cache)?.record;
    const stopped = record?.stoppedOn && stoppage(agreement.topology, record, self.id);
    if (stopped) respond(failed(stopped));
    else this.#route(operation, respond, true);
  }

  /** Refuses what waits and what comes. Operations under way still get their results. */
  close(reason: string): void {
    this.#closed ??= reason;
    this.#waitingRoom.close(reason);
  }

  stop(): void {
    this.close('The node is shutting down.');
    this.#forwarder.stop();
  }

  #route(operation: Operation, respond: Respond, mayForward: boolean): void {
    if (this.#closed !== undefined) {
      respond(refused(this.#closed));
      return;
    }
    const reason = this.#attempt(operation, respond, mayForward);
    if (reason !== undefined) this.#waitingRoom.hold({ operation, respond, mayForward, reason, sweeps: 0 });
  }

  /** Returns why the operation has to wait, if it does. */
  #attempt(operation: Operation, respond: Respond, mayForward: boolean): string | undefined {
    if (operation.topologyVersion > this.#cluster.agreement.topology.version) {
      return "The node has not heard of the cluster's latest changes.";
    }
    const copies = this.#replicator.copiesOf(operation.cache);
    if (copies === undefined) {
      if (operation.cache === METADATA_CACHE) this.#metadata.execute(operation, respond);
      else this.#lookForCache(operation, respond, mayForward);
      return undefined;
    }
    const segment = operation.hasKey ? segmentOf(operation.key, copies.record.definition) : operation.segment;
    const objection = this.#objection(copies.record, segment);
    if (objection) {
      respond(failed(objection));
      return undefined;
    }
    if (operation.has(Flag.localOnly) && !isPerMember(copies.record.definition)) {
      respond(this.#executor.onOwnCopy(copies, segment, operation));
      return undefined;
    }
    const primary = copies.primaryOf(segment);
    if (primary === undefined) return this.#pass(copies, segment, operation, respond, mayForward);
    return this.#executor.onPrimary(copies, primary, operation, respond);
  }

  #objection(record: CacheRecord, segment: number): TesseraError | undefined {
    const { name, segments } = record.definition;
    if (segment >= segments)
      return new InvalidArgumentError(`'${name}' has no segment ${segment}: it has ${segments}.`);
    if (!record.shutDown && record.stoppedOn === undefined) return undefined;
    const { agreement, self } = this.#cluster;
    return stoppage(agreement.topology, record, isPerMember(record.definition) ? self.id : undefined);
  }

  #pass(copies: Copies, segment: number, operation: Operation, respond: Respond, may: boolean): string | undefined {
    const { self, agreement } = this.#cluster;
    const owner = memberOf(agreement.topology, copies.record.segments[segment]!.primary)!;
    if (owner.id === self.id) return this.#cluster.notReady ?? 'The node is taking over the segment.';
    if (!owner.up) {
      if (agreement.topology.halt) return `The cluster was shut down, and waits for '${owner.name}' to return.`;
      return (
        `Segment ${segment} is unavailable: all its owners are down, among them '${owner.name}'. ` +
        "It serves again when one returns, without the entries that no store has if they have all restarted. See 'tessera status'."
      );
    }
    if (may) {
      this.#forwarder.forward(owner.id, operation, respond);
    } else {
      respond(refused('The segment has moved.'));
    }
    return undefined;
  }

  #lookForCache(operation: Operation, respond: Respond, mayForward: boolean): void {
    findCache(this.#cluster, operation.cache).then(
      () => this.#route(operation, respond, mayForward),
      (thrown: unknown) => {
        const error = asTesseraError(thrown);
        respond(error instanceof CacheNotFoundError ? failed(error) : refused(error.message));
      },
    );
  }
}
