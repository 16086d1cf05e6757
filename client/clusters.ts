import type { Address } from '../proto/address.ts';
import type { Timer } from '../proto/clock.ts';
import type { Connection } from '../proto/connection.ts';
import { errorFromCode, isDenial, messageOf, NotAppliedError } from '../proto/errors.ts';
import type { Topology } from '../proto/generated/tessera/grid/v1/topology_pb.ts';
import { checkChoice } from '../proto/options.ts';
import { Pool, type PoolOptions } from './pool.ts';

export const DEFAULT_CLUSTER = 'default';

export interface ClustersOptions<C extends Connection> extends Omit<PoolOptions<C>, 'seeds' | 'watchful'> {
  /** The seeds of each cluster, beginning with the default. */
  readonly clusters: ReadonlyMap<string, readonly Address[]>;
  readonly failoverAfterMs: number;
}

/** Decides which cluster the pool talks to. It leaves one only for another that has just answered. */
export class Clusters<C extends Connection> {
  readonly pool: Pool<C>;
  readonly #options: ClustersOptions<C>;
  #current = DEFAULT_CLUSTER;
  /** Moves happen one at a time. */
  #lastMove: Promise<unknown> = Promise.resolve();
  #scout: Pool<C> | undefined;
  /** Set from the loss of the last server until one is back, or a failover has been tried. */
  #outage: Timer | undefined;
  #closed = false;

  constructor(options: ClustersOptions<C>) {
    const { clusters } = options;
    this.#options = options;
    this.pool = new Pool({ ...options, seeds: clusters.get(DEFAULT_CLUSTER)!, watchful: clusters.size > 1 });
  }

  get current(): string {
    return this.#current;
  }

  /** Resolves once some cluster answers: the default if it can. */
  async connected(): Promise<void> {
    try {
      await this.pool.connected();
    } catch (error) {
      if (isDenial(error)) throw error;
      const failures = await this.#failOver();
      if (!this.pool.home) throw new NotAppliedError([messageOf(error), ...failures].join(' '));
    }
    if (this.#options.clusters.size > 1) this.pool.changed.on(() => this.#watch());
  }

  async switchTo(name: string): Promise<void> {
    checkChoice(name, 'cluster', [...this.#options.clusters.keys()]);
    await this.#inTurn(() => (name === this.#current ? this.#settle() : this.#move(name, () => true)));
  }

  close(): void {
    this.#closed = true;
    this.#outage?.cancel();
    this.#scout?.close();
    this.pool.close();
  }

  #watch(): void {
    if (this.#closed) return;
    // A cluster that turns our credentials down is not out of service.
    if (this.pool.home || this.pool.denial) {
      this.#outage?.cancel();
      this.#outage = undefined;
      return;
    }
    if (this.#outage) return;
    const outage = this.#options.clock.after(this.#options.failoverAfterMs, async () => {
      await this.#failOver(() => this.#outage === outage);
      if (this.#outage === outage) this.#outage = undefined;
      this.#watch();
    });
    this.#outage = outage;
  }

  /** Tries each of the others once, beginning with the next. Resolves to why those that failed did. */
  async #failOver(needed = (): boolean => !this.pool.home): Promise<string[]> {
    const { clusters, warn } = this.#options;
    const from = this.#current;
    const { trouble } = this.pool;
    const names = [...clusters.keys()];
    const at = names.indexOf(from);
    const failures: string[] = [];
    for (const name of [...names.slice(at + 1), ...names.slice(0, at)]) {
      try {
        if (await this.#inTurn(() => this.#move(name, needed))) {
          warn(`The client has moved from the cluster '${from}' to '${name}'. ${trouble}`);
        }
        break;
      } catch (error) {
        failures.push(messageOf(error));
      }
    }
    return failures;
  }

  /** Resolves to false if the move is not `wanted` any longer. */
  async #move(name: string, wanted: () => boolean): Promise<boolean> {
    if (this.#closed || !wanted()) return false;
    const seeds = this.#options.clusters.get(name)!;
    const topology = await this.#reconnoitre(name, seeds);
    if (this.#closed || !wanted()) return false;
    await this.pool.moveTo(seeds, topology);
    this.#current = name;
    // It has answered a moment ago. Should it be gone again, that is an outage like any other.
    await this.pool.connected().catch(() => {});
    return true;
  }

  async #settle(): Promise<boolean> {
    if (!this.pool.home) await this.pool.connected();
    return false;
  }

  async #reconnoitre(name: string, seeds: readonly Address[]): Promise<Topology> {
    const scout = new Pool({ ...this.#options, seeds, routing: 'basic' });
    this.#scout = scout;
    try {
      await scout.connected();
      return scout.topology!;
    } catch (error) {
      if (isDenial(error)) throw errorFromCode(error.code, `The cluster '${name}' refuses the login. ${error.message}`);
      throw new NotAppliedError(`The cluster '${name}' does not answer. ${messageOf(error)}`);
    } finally {
      scout.close();
    }
  }

  #inTurn<T>(move: () => Promise<T>): Promise<T> {
    const moved = this.#lastMove.then(move);
    this.#lastMove = moved.catch(() => {});
    return moved;
  }
}
