import type { Cluster } from '../../cluster/cluster.ts';
import type { Log, Runtime } from '../../cluster/runtime/runtime.ts';
import { isDrained, isHalting } from '../../cluster/topology/halt.ts';
import { type Clock, sleep } from '../../proto/clock.ts';
import { Signal } from '../../proto/signal.ts';
import type { Router } from '../cache/router.ts';
import { Primary } from '../replication/primary.ts';
import type { Replicator } from '../replication/replicator.ts';

const POLL_MS = 50;
/** A member or a store that is stuck must not keep the others running. */
const PATIENCE_MS = 20_000;
const LEADERLESS_MS = 3000;
/** Lets the last commit reach the others before the leader goes. */
const LINGER_MS = 300;

/** This node's part in a controlled shutdown: it stops serving, finishes its writes, and waits for the others to. */
export class Shutdown {
  /** The node should now be stopped, without handing anything off. */
  readonly due = new Signal();
  readonly #cluster: Cluster;
  readonly #replicator: Replicator;
  readonly #clock: Clock;
  readonly #log: Log;
  #begun = false;

  constructor(cluster: Cluster, router: Router, replicator: Replicator, { clock, log }: Runtime) {
    this.#cluster = cluster;
    this.#replicator = replicator;
    this.#clock = clock;
    this.#log = log;
    cluster.agreement.changed.on(() => {
      if (this.#begun || !isHalting(cluster.agreement.topology, cluster.self)) return;
      this.#begun = true;
      log.info({}, 'The cluster is shutting down');
      router.close('The cluster is shutting down.');
      void this.#run();
    });
  }

  get begun(): boolean {
    return this.#begun;
  }

  async #run(): Promise<void> {
    const { agreement, self } = this.#cluster;
    const clock = this.#clock;
    const deadline = clock.now() + PATIENCE_MS;
    for (let ledAt = clock.now(); !agreement.raft.stopped; await sleep(clock, POLL_MS)) {
      const { halt } = agreement.topology;
      if (agreement.raft.leader !== undefined) ledAt = clock.now();
      if (halt === undefined || isDrained(halt) || clock.now() - ledAt > LEADERLESS_MS) break;
      if (clock.now() > deadline) {
        this.#log.warn({}, 'Stopping although some members have not finished their writes');
        break;
      }
      if (!halt.drained.includes(self.id) && this.#hasFinished()) agreement.propose({ type: 'drained', member: self });
    }
    if (agreement.raft.stopped) return;
    await sleep(clock, LINGER_MS);
    this.due.emit();
  }

  #hasFinished(): boolean {
    const primaries = [...this.#replicator.all].flatMap(({ roles }) => roles.filter((role) => role instanceof Primary));
    return primaries.every(({ replica }) => Math.min(replica.committed, replica.stored) === replica.last);
  }
}
