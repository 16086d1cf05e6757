import type { Cluster } from '../../cluster/cluster.ts';
import type { MemberId } from '../../cluster/member.ts';
import type { Runtime } from '../../cluster/runtime/runtime.ts';
import { type CacheId, memberOf, type Topology } from '../../cluster/topology/topology.ts';
import { Rpc } from '../../cluster/transport/rpc.ts';
import {
  Condition,
  Flag,
  inDoubt,
  Kind,
  NO_BYTES,
  type Operation,
  type Respond,
  Status,
} from '../../proto/calls/operation.ts';
import { type Clock, sleep } from '../../proto/clock.ts';
import { segmentOf } from '../../proto/key-hash.ts';
import { limits } from '../../proto/limits.ts';
import { WireReader } from '../../proto/wire/reader.ts';
import { WireWriter } from '../../proto/wire/writer.ts';
import { latest } from '../replication/latest.ts';
import type { Primary } from '../replication/primary.ts';
import type { Replicator } from '../replication/replicator.ts';
import { Effect, Mark, Write } from '../replication/write.ts';
import type { CacheEntries } from '../storage/cache-entries.ts';

const TIMEOUT_MS = 1000;
/** How long a synchronous listener may hold up a batch, and with it every later invalidation from the same member. */
const LISTENER_MS = 500;
const RETRY_MS = 100;
/** Longer than a member that is up can lag behind the topology. */
const LAG_MS = 10_000;
/** No cache has this id. It stands for them all. */
const EVERYTHING = 0;

/** What one member has yet to be told, and who waits for that. */
interface Backlog {
  readonly wire: WireWriter;
  waiters: ((told: boolean) => void)[];
}

/** Has the other members drop the keys that are written here in an invalidation cache, and drops those written there. */
export class Invalidations {
  readonly #cluster: Cluster;
  readonly #replicator: Replicator;
  readonly #clock: Clock;
  readonly #rpc: Rpc;
  readonly #backlogs = new Map<MemberId, Backlog>();
  #lastToldAt = -Infinity;
  #stopped = false;

  constructor(cluster: Cluster, replicator: Replicator, runtime: Runtime) {
    const { agreement } = cluster;
    this.#cluster = cluster;
    this.#replicator = replicator;
    this.#clock = runtime.clock;
    this.#rpc = new Rpc('invalidation', cluster.messenger, runtime, async (_, batch) => this.#receive(batch));
    agreement.changed.on((previous) => this.#greet(previous));
  }

  /** Makes the invalidation that the operation calls for, if any, come before its answer. */
  before(respond: Respond, cache: CacheEntries, operation: Operation): Respond {
    const { kind } = operation;
    const changes = kind === Kind.put || kind === Kind.remove || kind === Kind.clear || kind === Kind.invoke;
    if (!changes || operation.has(Flag.localOnly | Flag.externalRead)) return respond;
    return (result) => {
      // A key that is absent here may be present elsewhere.
      const missedOnlyHere =
        result.status === Status.miss && kind === Kind.remove && operation.condition <= Condition.absent;
      if (result.status !== Status.ok && !missedOnlyHere) return respond(result);
      const told = this.#tellAll(cache.id, operation);
      if (cache.definition.replication === 'async') return respond(result);
      void told.then((all) => respond(all ? result : inDoubt('A member has not confirmed the invalidation.')));
    };
  }

  stop(): void {
    this.#stopped = true;
    this.#rpc.stop();
  }

  /**
   * Nobody invalidates a member that is down, so one that comes up forgets everything. It may have done so before we
   * heard of it, and have loaded what we then replaced. So if we have written lately, it must forget again.
   */
  #greet(previous: Topology): void {
    const { agreement, self } = this.#cluster;
    for (const { id, upSince } of agreement.topology.members) {
      if (upSince === memberOf(previous, id)?.upSince) continue;
      if (id === self.id) this.#forgetEverything();
      else if (this.#clock.now() - this.#lastToldAt < LAG_MS) this.#backlogOf(id).wire.varint(EVERYTHING);
    }
  }

  async #tellAll(cacheId: CacheId, operation: Operation): Promise<boolean> {
    this.#lastToldAt = this.#clock.now();
    const { agreement, self } = this.#cluster;
    const others = agreement.topology.members.filter(({ id, up }) => up && id !== self.id);
    const answers = others.map(({ id }) => {
      const { wire, waiters } = this.#backlogOf(id);
      if (wire.length > limits.invalidationBytes) {
        wire.take();
        wire.varint(EVERYTHING);
      }
      for (const number of [cacheId, operation.segment, Number(operation.has(Flag.skipListeners))]) wire.varint(number);
      wire.bytes(operation.hasKey ? operation.key : NO_BYTES);
      return new Promise<boolean>((resolve) => waiters.push(resolve));
    });
    return (await Promise.all(answers)).every(Boolean);
  }

  #backlogOf(member: MemberId): Backlog {
    const known = this.#backlogs.get(member);
    if (known) return known;
    const backlog = { wire: new WireWriter(), waiters: [] };
    this.#backlogs.set(member, backlog);
    this.#clock.atTurnEnd(() => void this.#deliver(member, backlog));
    return backlog;
  }

  /** Goes on until the member has heard everything, or is down. */
  async #deliver(member: MemberId, backlog: Backlog): Promise<void> {
    const isUp = (): boolean => memberOf(this.#cluster.agreement.topology, member)?.up === true;
    while (backlog.wire.length > 0 && isUp() && !this.#stopped) {
      const [batch, waiters] = [backlog.wire.take(), backlog.waiters.splice(0)];
      const told = await this.#rpc.call(member, batch, TIMEOUT_MS).then(
        () => true,
        () => false,
      );
      for (const waiter of waiters) waiter(told);
      if (told) continue;
      if (batch.length + backlog.wire.length > limits.invalidationBytes) backlog.wire.varint(EVERYTHING);
      else backlog.wire.raw(batch);
      await sleep(this.#clock, RETRY_MS);
    }
    this.#backlogs.delete(member);
    for (const waiter of backlog.waiters) waiter(!this.#stopped);
  }

  async #receive(batch: Uint8Array): Promise<Uint8Array> {
    const wire = new WireReader(batch);
    const listeners: Promise<unknown>[] = [];
    while (!wire.done) {
      const cacheId = wire.varint() as CacheId;
      if (cacheId === EVERYTHING) {
        this.#forgetEverything();
        continue;
      }
      const [segment, quiet, key] = [wire.varint(), wire.varint() === 1, wire.bytes()];
      const copies = this.#replicator.copiesById(cacheId);
      const primary = copies?.primaryOf(key.length > 0 ? segmentOf(key, copies.record.definition) : segment);
      if (primary === undefined) continue;
      invalidate(primary, key, quiet);
      const { entries } = primary.replica;
      const heard = entries.cache.changes.holdsAnswers && entries.cache.changes.answering(entries);
      if (heard) listeners.push(heard);
    }
    if (listeners.length > 0) await Promise.race([Promise.all(listeners), sleep(this.#clock, LISTENER_MS)]);
    return NO_BYTES;
  }

  #forgetEverything(): void {
    for (const copies of this.#replicator.all) {
      if (copies.cache.definition.mode !== 'invalidation') continue;
      for (const segment of copies.roles.keys()) invalidate(copies.primaryOf(segment), NO_BYTES, false);
    }
  }
}

/** Without a key, the whole segment. Readers are kept from the entry at once, even if the log is held up by a store. */
function invalidate(primary: Primary | undefined, key: Uint8Array, quiet: boolean): void {
  if (primary === undefined) return;
  const { entries } = primary.replica;
  const { changes, counters } = entries.cache;
  const entry = key.length > 0 ? latest(primary.replica, key) : undefined;
  if (entry) counters.invalidations++;
  if (entry && changes.wantsIntents) {
    changes.intended({
      type: 'remove',
      cause: 'invalidation',
      entries,
      quiet,
      key,
      value: undefined,
      previous: entry.value(),
    });
  }
  const write = new Write(key.length > 0 ? Effect.invalidate : Effect.clear, key);
  write.marks = Mark.unstored | (quiet ? Mark.quiet : 0);
  primary.order(write, true);
}
