import type { MemberId, Peer } from '../../cluster/member.ts';
import type { Runtime } from '../../cluster/runtime/runtime.ts';
import type { Agreement } from '../../cluster/topology/agreement.ts';
import { type CacheId, hasJoined, isBalanced, type Topology, upMembers } from '../../cluster/topology/topology.ts';
import type { Messenger } from '../../cluster/transport/messenger.ts';
import { Rpc } from '../../cluster/transport/rpc.ts';
import { NO_BYTES } from '../../proto/calls/operation.ts';
import type { Timer } from '../../proto/clock.ts';
import { NotAppliedError } from '../../proto/errors.ts';
import { Signal } from '../../proto/signal.ts';
import type { Memory } from '../storage/memory.ts';
import { Backup } from './backup.ts';
import { Copies } from './copies.ts';
import type { Stores } from './durability.ts';
import { Leases } from './leases.ts';
import { MessageSender, MessageType, readMessages } from './messages.ts';
import { Patience, TICK_MS } from './patience.ts';
import { Petitions } from './petitions.ts';
import { Primary, type PrimaryHost } from './primary.ts';
import type { Replica } from './replica.ts';
import { SWEEP_PERIOD_MS } from './result-table.ts';
import { Chunk } from './snapshot.ts';
import { SnapshotSender } from './snapshot-sender.ts';

const TOPOLOGY_WAIT_MS = 5000;

/** Drives this node's primaries and backups: gives them the topology, their messages and the time. */
export class Replicator {
  /** An operation that had to wait may succeed now. Never emitted in the middle of a change. */
  readonly unblocked = new Signal();
  /** Emitted before the cache has any role here. */
  readonly opened = new Signal<[Copies]>();
  /** See `PrimaryHost#opened`. */
  readonly serving = new Signal<[Primary]>();
  /** Why this node takes no more copies just now, if it does not. */
  refusal: (copies: Copies) => string | undefined = () => undefined;
  readonly #self: Peer;
  readonly #agreement: Agreement;
  readonly #memory: Memory;
  readonly #host: PrimaryHost;
  readonly #transfers: Rpc;
  readonly #timers: Timer[];
  readonly #byId = new Map<CacheId, Copies>();
  readonly #byName = new Map<string, Copies>();
  readonly #attended = new Set<Primary>();
  #up = new Set<MemberId>();
  #membersVersion = -1;
  #anyUnblocked = false;
  #stopped = false;

  constructor(
    self: Peer,
    agreement: Agreement,
    messenger: Messenger,
    memory: Memory,
    stores: Stores,
    runtime: Runtime,
  ) {
    const { clock } = runtime;
    this.#self = self;
    this.#agreement = agreement;
    this.#memory = memory;
    this.#transfers = new Rpc('transfer', messenger, runtime, (_, chunk) => this.#receiveChunk(new Chunk(chunk)));
    const petitions = new Petitions(agreement, runtime);
    this.#host = {
      clock,
      sender: new MessageSender(messenger, clock),
      leases: new Leases(self, agreement, messenger, clock),
      snapshots: new SnapshotSender(this.#transfers, runtime),
      stores,
      ackPatience: new Patience(),
      leasePatience: new Patience(),
      isUp: (member) => this.#up.has(member),
      propose: (cache, move) => petitions.add(cache, move),
      attend: (primary) => this.#attended.add(primary),
      opened: (primary) => this.serving.emit(primary),
      unblocked: () => this.unblockSoon(),
    };

    messenger.receive('replication', (from, batch) => this.#receive(from.id, batch));
    agreement.changed.on(() => this.#follow(agreement.topology));
    this.#host.leases.granted.on((member) => {
      this.#host.leasePatience.heard(member);
      this.unblocked.emit();
    });
    this.#timers = [clock.every(TICK_MS, () => this.#tick()), clock.every(SWEEP_PERIOD_MS, () => this.#sweep())];
  }

  get all(): Iterable<Copies> {
    return this.#byId.values();
  }

  copiesById(id: CacheId): Copies | undefined {
    return this.#byId.get(id);
  }

  copiesOf(cache: string): Copies | undefined {
    return this.#byName.get(cache);
  }

  /** Has `unblocked` emitted within this turn. */
  unblockSoon(): void {
    if (!this.#anyUnblocked) this.#host.clock.atTurnEnd(() => this.#announce());
    this.#anyUnblocked = true;
  }

  /** Returns the replicas, which change no more. */
  stop(): Replica[] {
    this.#stopped = true;
    for (const timer of this.#timers) timer.cancel();
    this.#transfers.stop();
    return [...this.#byId.values()].flatMap((copies) => copies.resignAll());
  }

  #follow(topology: Topology): void {
    if (this.#stopped) return;
    const membersChanged = topology.membersVersion !== this.#membersVersion;
    this.#membersVersion = topology.membersVersion;
    if (membersChanged) this.#up = new Set(upMembers(topology).map(({ id }) => id));

    const current = new Set(topology.caches.map(({ id }) => id));
    for (const [id, copies] of this.#byId) {
      if (current.has(id)) continue;
      this.#byId.delete(id);
      this.#byName.delete(copies.record.definition.name);
      copies.dropAll();
      this.#memory.close(copies.cache);
    }
    const joined = hasJoined(topology, this.#self);
    for (const record of topology.caches) {
      const known = this.#byId.get(record.id);
      const copies = known ?? new Copies(record, this.#self, this.#memory.open(record), this.#host);
      this.#byId.set(record.id, copies);
      this.#byName.set(record.definition.name, copies);
      if (!known) this.opened.emit(copies);
      copies.balanced = isBalanced(topology, record);
      copies.follow(record, joined, membersChanged || !known);
    }
    if (joined) this.#host.stores.joined();
    // A cache that was read from the data folder may have been dropped while this node was away.
    for (const cache of joined ? this.#memory.caches.values() : [])
      if (!current.has(cache.id)) this.#memory.close(cache);
    this.#host.leases.topologyChanged();
    this.#anyUnblocked = true;
    this.#announce();
  }

  #receive(from: MemberId, batch: Uint8Array): void {
    let acknowledged = false;
    readMessages(batch, (message) => {
      const copies = this.#byId.get(message.cacheId);
      const role = copies?.roles[message.segment];
      if (message.type >= MessageType.ack) {
        acknowledged = true;
        if (role instanceof Primary) role.acknowledged(from, message);
        else if (role?.primary === from && message.epoch > role.epoch) copies!.relieve(message.segment);
      } else if (role instanceof Backup && role.accepts(from, message)) {
        role.receive(message);
      }
    });
    if (acknowledged) this.#host.ackPatience.heard(from);
    this.#host.sender.resume();
    this.#announce();
  }

  async #receiveChunk(chunk: Chunk): Promise<Uint8Array> {
    const { cacheId, segment, ticket } = chunk.id;
    // A ticket is the version of the topology that issued it, which the primary may have seen before us.
    await this.#agreement.reach(ticket, TOPOLOGY_WAIT_MS);
    const copies = this.#byId.get(cacheId);
    const role = copies?.roles[segment];
    if (!(role instanceof Backup) || role.ticket !== ticket) throw new NotAppliedError('That transfer is not ours.');
    const refusal = role.replica.journal?.trouble ?? this.refusal(copies!);
    if (refusal !== undefined) throw new NotAppliedError(refusal);
    chunk.applyTo(role);
    await role.replica.journal?.flushed();
    return NO_BYTES;
  }

  #tick(): void {
    this.#host.ackPatience.tick();
    this.#host.leasePatience.tick();
    this.#host.sender.resume();
    for (const primary of this.#attended) {
      const reigning = this.#byId.get(primary.replica.cacheId)?.roles[primary.replica.segment] === primary;
      if (!reigning || !primary.tick()) this.#attended.delete(primary);
    }
    this.#announce();
  }

  /** A node that is cut off from the leader cannot know which versions its clients have used, and forgets nobody. */
  async #sweep(): Promise<void> {
    if (!(await this.#agreement.catchUp(TOPOLOGY_WAIT_MS))) return;
    for (const { roles } of this.#byId.values()) {
      for (const replica of roles.flatMap((role) => role?.replica ?? [])) {
        const forgotten = replica.results.sweep(this.#agreement.topology.version);
        if (forgotten.length > 0) replica.journal?.forgot(forgotten);
      }
    }
  }

  #announce(): void {
    if (!this.#anyUnblocked) return;
    this.#anyUnblocked = false;
    this.unblocked.emit();
  }
}
