import assert from 'node:assert/strict';
import { isHalting } from '../../cluster/topology/halt.ts';
import { TesseraError } from '../../proto/errors.ts';
import { CACHE, type SimulatedGrid, type SimulatedNode } from './grid.ts';

/** Long enough for a hand-off that times out, and for everything after it. */
const RECOVERY_MS = 90_000;
/** Long enough for a leader to be elected, which decides what becomes of a request that is in doubt. */
const ELECTION_MS = 8000;

type Request = (node: SimulatedNode['node']) => Promise<unknown>;

/** Does to a cluster what a person would: gives it orders amid the faults, and puts it right after them. */
export class Operator {
  readonly #grid: SimulatedGrid;
  readonly #pending = new Set<{ via: SimulatedNode }>();
  #inDoubt = false;

  constructor(grid: SimulatedGrid) {
    this.#grid = grid;
  }

  /** The nemesis avoids this, but a wipe can fall into the moment when three voters are becoming one. */
  get hasLostMostVoters(): boolean {
    const { nodes } = this.#grid;
    const [{ raft }] = nodes.toSorted(
      (a, b) => b.raft.last.term - a.raft.last.term || b.raft.last.index - a.raft.last.index,
    );
    const { voters } = raft.configuration;
    return 2 * voters.filter((voter) => nodes.some(({ id }) => id === voter)).length <= voters.length;
  }

  /** Never rejects, and never resolves if the node dies. */
  async ask(via: SimulatedNode, request: Request): Promise<void> {
    const pending = { via };
    this.#pending.add(pending);
    try {
      await via.begin(() => request(via.node));
    } catch (error) {
      if (!(error instanceof TesseraError)) this.#grid.world.fail(error);
      this.#inDoubt = true;
    }
    this.#pending.delete(pending);
  }

  /** Once the faults have stopped, runs until no order can still take effect, and no node is coming or going. */
  async awaitCalm(): Promise<void> {
    const grid = this.#grid;
    const { world } = grid;
    await world.until(() => [...this.#pending].every(({ via }) => !via.process.alive), RECOVERY_MS);
    if (this.#inDoubt || this.#pending.size > 0) await world.run(ELECTION_MS);
    const isGoing = ({ leaving, node }: SimulatedNode) =>
      leaving || node.shutdown.begun || isHalting(grid.topology, node.cluster.self);
    const isCalm = () => grid.starting === 0 && !grid.nodes.some(isGoing);
    // A node that has just gone is not started again at once.
    do {
      await world.until(isCalm, RECOVERY_MS);
      await world.run(100);
    } while (!isCalm());
  }

  /** A wiped member never returns, and segments that only it held wait for that to be said. */
  giveUpTheWiped(): Promise<void> {
    const grid = this.#grid;
    return this.#insist('give up a wiped member', () => {
      const member = grid.topology.members.find(({ id }) => !grid.nodes.some((node) => node.id === id));
      const lostSegments = grid.topology.caches.flatMap(({ segments }) => segments).length;
      return member && (({ rescue }) => rescue.giveUp(member.id, { memberIds: [member.id], lostSegments }));
    });
  }

  startTheCacheEverywhere(): Promise<void> {
    const grid = this.#grid;
    return this.#insist('start the cache', () => {
      const member = grid.nodes.find(({ id }) => grid.topology.caches[0].stoppedOn?.includes(id));
      return member && (({ control }) => control.start(CACHE, member.id));
    });
  }

  /** Requests are refused until there is a leader to ask, and one to give up a member until that is down. */
  async #insist(aim: string, next: () => Request | undefined): Promise<void> {
    const grid = this.#grid;
    const { world } = grid;
    const deadline = world.now + RECOVERY_MS;
    for (let request = next(); request; request = next()) {
      assert(world.now < deadline, `The cluster could not ${aim}`);
      await world.settle(this.ask(grid.nodes[0], request));
      await world.run(200);
    }
  }
}
