import type { Fence, HashRange, SegmentChanges, Store, StoredEntry } from '../../../node/persistence/store.ts';
import type { SimulatedProcess } from './process.ts';
import type { World } from './world.ts';

type Row = StoredEntry & { readonly hash: number };

const LATEST_MS = 8000;

const nameOf = (key: Uint8Array) => Buffer.from(key).toString('latin1');
const hasExpired = ({ expiry }: Row, now: number) => expiry !== undefined && expiry.expiresAt <= now;

/** A shared store that is as bad as the `Store` interface allows: slow, down at times, and with late and repeated writes. */
export class SimulatedDatabase {
  readonly rows = new Map<string, Row>();
  /** Each way. */
  latencyMs: readonly [min: number, max: number] = [0.2, 3];
  /** While set, every call fails so. */
  failure: Error | undefined;
  /** The share of writes that arrive again up to 8 s later. Half of them fail at first, and so arrive only then. */
  lateShare = 0;
  /** Called for each write that a fence keeps out. */
  onOvertaken = (): void => {};
  readonly #world: World;
  readonly #fences = new Map<number, Fence>();

  constructor(world: World) {
    this.#world = world;
  }

  valueAt(key: string): Uint8Array | undefined {
    return this.rows.get(key)?.value;
  }

  connect(process: SimulatedProcess): Store {
    const call = <T>(work: () => T) => this.#call(process, work);
    return {
      load: (key) => {
        const name = nameOf(key);
        return call(() => this.rows.get(name));
      },
      write: (given) => {
        const changes = given.map(copyOf);
        const { random } = this.#world;
        if (!random.chance(this.lateShare)) return call(() => this.apply(changes));
        this.#world.schedule(random.between(0, LATEST_MS), () => this.apply(changes));
        return random.chance(0.5)
          ? call(() => this.apply(changes))
          : Promise.reject(new Error('the connection broke.'));
      },
      scan: (range, limit) => call(() => this.#within(range).slice(0, limit)),
      count: (range, now) => call(() => this.#within(range).filter((row) => !hasExpired(row, now)).length),
      expired: (ranges, now, limit) =>
        call(() => {
          const rows = ranges.flatMap((range) => this.#within(range)).filter((row) => hasExpired(row, now));
          return rows.slice(0, limit).map(({ key }) => key);
        }),
    };
  }

  /** Returns the segments that were overtaken. */
  apply(changes: readonly SegmentChanges[]): number[] {
    return changes.flatMap(({ segment, range, fence, clear, puts, removals }) => {
      const standing = this.#fences.get(segment);
      if (fence && standing?.lineage === fence.lineage && standing.position > fence.position) {
        this.onOvertaken();
        return [segment];
      }
      if (fence) this.#fences.set(segment, fence);
      for (const key of clear ? this.#within(range).map(({ key }) => key) : []) this.rows.delete(nameOf(key));
      for (const key of removals) this.rows.delete(nameOf(key));
      for (const row of puts) this.rows.set(nameOf(row.key), row);
      return [];
    });
  }

  /** A request that has been sent is carried out even if its sender dies. */
  #call<T>(process: SimulatedProcess, work: () => T): Promise<T> {
    const latency = () => this.#world.random.between(...this.latencyMs);
    return new Promise((resolve, reject) => {
      if (!process.alive) return;
      this.#world.schedule(latency(), () => {
        const { failure } = this;
        const answer = failure ? undefined : work();
        process.schedule(latency(), () => (failure ? reject(failure) : resolve(answer!)));
      });
    });
  }

  #within({ from, to }: HashRange): Row[] {
    return [...this.rows.values()].filter(({ hash }) => from <= hash && hash < to).sort((a, b) => a.hash - b.hash);
  }
}

function copyOf(changes: SegmentChanges): SegmentChanges {
  return {
    ...changes,
    puts: changes.puts.map((row) => ({ ...row, key: Buffer.from(row.key), value: Buffer.from(row.value) })),
    removals: changes.removals.map((key) => Buffer.from(key)),
  };
}
