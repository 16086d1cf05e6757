import type { Cluster } from '../../cluster/cluster.ts';
import type { Clock } from '../../proto/clock.ts';
import { limits } from '../../proto/limits.ts';
import type { ByteEvent } from '../../proto/listening.ts';
import { Signal, type Unsubscribe } from '../../proto/signal.ts';
import type { Copies } from '../replication/copies.ts';
import type { Change, Observer, Origin } from '../storage/change-feed.ts';
import type { SegmentEntries } from '../storage/segment-entries.ts';
import { eventOf, isInSync, removalsOf, typesOf } from './entry-events.ts';
import { historyIn } from './position.ts';
import { Recorded, Trail } from './trail.ts';

/** Keeps all trails of a node within one bound. */
export class Retention {
  readonly recorders = new Set<Recorder>();
  /** How much has ever been recorded. */
  mark = 0;
  #trimmedAt = 0;

  get bytes(): number {
    return this.#trails().reduce((sum, { bytes }) => sum + bytes, 0);
  }

  /**
   * Three quarters go to the newest records, and an eighth to those that come between two trims. The last eighth is
   * shared out equally, so that a segment that is failing over does not lose its last events to the busy ones.
   */
  count(bytes: number): void {
    const eighth = limits.eventHistoryBytes / 8;
    this.mark += bytes;
    if (this.mark - this.#trimmedAt < eighth) return;
    this.#trimmedAt = this.mark;
    const trails = this.#trails();
    for (const trail of trails) trail.trim(this.mark - 6 * eighth, eighth / trails.length);
  }

  #trails(): Trail[] {
    return [...this.recorders].flatMap(({ trails }) => trails.filter((trail) => trail !== undefined));
  }
}

/**
 * Keeps a trail for each segment of one cache that this node is an in-sync owner of. All owners apply the same changes
 * at the same indexes, so a subscriber can go on from any of their trails.
 */
export class Recorder implements Observer {
  readonly copies: Copies;
  /** Whether it keeps values too. Near caches need none, and then spare writers the copying. */
  readonly wantsPrevious: boolean;
  readonly trails: (Trail | undefined)[];
  /** There may be more to read. Never emitted in the middle of a change. */
  readonly stirred = new Signal();
  readonly #cluster: Cluster;
  readonly #retention: Retention;
  readonly #clock: Clock;
  readonly #unsubscribe: Unsubscribe;
  #stirring = false;

  constructor(copies: Copies, withValues: boolean, cluster: Cluster, retention: Retention, clock: Clock) {
    this.copies = copies;
    this.wantsPrevious = withValues;
    this.trails = copies.roles.map(() => undefined);
    this.#cluster = cluster;
    this.#retention = retention;
    this.#clock = clock;
    this.#unsubscribe = copies.cache.changes.observe(this);
    retention.recorders.add(this);
    this.follow();
  }

  /** To be called once the roles match a new topology. */
  follow(): void {
    const { roles, record } = this.copies;
    const { self, agreement } = this.#cluster;
    for (const [segment, role] of roles.entries()) {
      if (role === undefined || !isInSync(this.copies, segment, self.id)) continue;
      const history = historyIn(agreement.topology, record, segment);
      const trail = this.trails[segment];
      if (trail?.replica === role.replica && trail.history === history) continue;
      this.trails[segment] = new Trail(role.replica, history);
    }
    this.stir();
  }

  changed(change: Change): void {
    const { entries, index, bytesBefore } = change;
    const trail = index === 0 ? undefined : this.#trailOf(entries);
    if (trail === undefined) return;
    for (const type of typesOf(change, bytesBefore > 0)) {
      this.#record(trail, eventOf(change, type, this.wantsPrevious, this.wantsPrevious), change);
    }
  }

  clearing(entries: SegmentEntries, origin: Origin): void {
    const trail = this.#trailOf(entries);
    if (trail === undefined) return;
    if (origin.cause === 'rebalance') trail.end();
    else for (const event of removalsOf(entries, this.wantsPrevious) ?? [undefined]) this.#record(trail, event, origin);
  }

  stir(): void {
    if (this.#stirring) return;
    this.#stirring = true;
    this.#clock.atTurnEnd(() => {
      this.#stirring = false;
      this.stirred.emit();
    });
  }

  stop(): void {
    this.#unsubscribe();
    this.#retention.recorders.delete(this);
    this.trails.fill(undefined);
  }

  #trailOf(entries: SegmentEntries): Trail | undefined {
    const trail = this.trails[entries.segment];
    return trail?.replica?.entries === entries ? trail : undefined;
  }

  #record(trail: Trail, event: ByteEvent | undefined, origin: Origin): void {
    const record = new Recorded(event, origin, this.#retention.mark);
    trail.add(record);
    this.#retention.count(record.size);
    this.stir();
  }
}
