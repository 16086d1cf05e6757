import assert from 'node:assert/strict';
import { TopologyMachine } from '../../cluster/topology/agreement.ts';
import { memberOf, ownersOf, type Topology } from '../../cluster/topology/topology.ts';
import { Primary } from '../../node/replication/primary.ts';
import { Signal } from '../../proto/signal.ts';
import { CACHE, type SimulatedGrid, type SimulatedNode } from './grid.ts';
import { describeCall, isLinearizable } from './linearizability.ts';
import type { Patches } from './patch.ts';
import { nameOf, type Workload } from './workload.ts';

/** Watches a run from outside, and fails it the moment a guarantee is broken. */
export class Referee {
  /** When each segment last lost every copy. */
  readonly losses = new Map<number, number[]>();
  readonly lost = new Signal<[segment: number]>();
  watching = true;
  readonly #grid: SimulatedGrid;
  readonly #leaders = new Map<number, string>();
  readonly #commands = new Map<number, string>();
  readonly #topologies = new Map<number, string>();
  readonly #servingEpochs = new Map<number, number>();
  /** Each value's version in each life of its segment, and the other way round. */
  readonly #versionsOfValues = new Map<string, Map<number, number>>();
  readonly #valuesOfVersions = new Map<string, string>();

  constructor(grid: SimulatedGrid, patches: Patches) {
    this.#grid = grid;
    grid.booted.on((node) => this.#watch(node));

    patches.around(TopologyMachine, 'apply', (machine, apply, command, index) => {
      const before = machine.topology;
      const first = !this.#commands.has(index);
      apply(command, index);
      this.#same(this.#commands, index, JSON.stringify(command), 'Two nodes applied different commands at index');
      if (first) this.#checkLosses(before, machine.topology);
    });
    patches.around(Primary, 'mayRead', (primary, mayRead) => mayRead() && this.#serves(primary, true));
    patches.around(Primary, 'mayWrite', (primary, mayWrite) => mayWrite() && this.#serves(primary, false));
  }

  /** Per-key linearizability, and that nothing reported as not applied ever was. */
  checkHistories(workload: Workload): void {
    const { overdue } = workload;
    if (overdue) assert.fail(`A call never ended: ${describeCall(overdue)}`);
    for (const [key, history] of workload.histories) {
      const losses = this.losses.get(this.#grid.segmentOf(key)) ?? [];
      for (const call of history) {
        const versions = [...(this.#versionsOfValues.get(call.value!)?.values() ?? [])];
        // Results go with the last copy, so a call that spans a loss may have applied on either side of it.
        const spansLoss = losses.some((at) => call.start <= at && at <= call.end);
        const allowed = call.notApplied ? 0 : (call.result === false ? 0 : 1) + (spansLoss ? losses.length : 0);
        if (versions.length > allowed) assert.fail(`A write was applied after all: ${key} ${describeCall(call)}`);
        if (call.version && !versions.includes(call.version)) {
          assert.fail(`A write reported a version that it never had: ${key} ${describeCall(call)}`);
        }
      }
      // When every copy is lost the register starts afresh. What came before still has to make sense.
      const began = Math.min(...history.map(({ start }) => start));
      const lostAt = losses.find((at) => at > began) ?? Infinity;
      const judged = history
        .filter(({ start }) => start < lostAt)
        .map((call) => (call.end < lostAt ? call : { ...call, end: Infinity }));
      if (isLinearizable(judged)) continue;
      assert.fail(`The history of ${key} is not linearizable:\n${judged.map(describeCall).join('\n')}`);
    }
  }

  /** At rest, a segment's owners hold the same entries, and nobody else holds any. */
  checkCopies(): void {
    for (const [segment, ownership] of this.#grid.ownerships.entries()) {
      const expected = this.#grid.nodeOf(ownership.primary).copyOf(segment);
      assert(expected, `The primary of segment ${segment} has no copy`);
      for (const node of this.#grid.nodes) {
        const owns = ownersOf(ownership).includes(node.id);
        assert.deepEqual(
          node.copyOf(segment),
          owns ? expected : undefined,
          `${node.host} differs on segment ${segment}`,
        );
      }
    }
  }

  #watch(node: SimulatedNode): void {
    const { raft } = node;
    raft.changed.on(() => {
      if (raft.leader === node.id) this.#same(this.#leaders, raft.term, node.id, 'Two nodes led term');
      this.#same(this.#topologies, node.topology.version, fingerprint(node.topology), 'Two nodes differ at version');
    });
    const changed = (change) => {
      const { segment } = change.entries;
      if (change.type !== 'put') return;
      const value = nameOf(change.value);
      this.#same(this.#valuesOfVersions, `${segment}@${change.version}`, value, 'Two values were committed at');
      const { born } = node.node.replicator.copiesOf(CACHE)!.roles[segment]!.replica;
      if (!this.#versionsOfValues.has(value)) this.#versionsOfValues.set(value, new Map());
      this.#same(
        this.#versionsOfValues.get(value)!,
        born,
        change.version,
        `${value} was applied twice in the life from`,
      );
    };
    node.node.memory.opened.on((cache) => cache.changes.observe({ changed }));
  }

  /** Once a primary has served, no earlier one may answer a read. One may still take a write, which cannot commit. */
  #serves({ replica, epoch }: Primary, reading: boolean): true {
    const newest = this.#servingEpochs.get(replica.segment) ?? 0;
    if (epoch > newest) this.#servingEpochs.set(replica.segment, epoch);
    else if (reading && epoch < newest)
      this.#fail(`Segment ${replica.segment} was read in epoch ${epoch} after ${newest} served`);
    return true;
  }

  /** A segment may go on empty only if the process of every in-sync owner has died. */
  #checkLosses(before: Topology, after: Topology): void {
    for (const [segment, was] of before.caches[0]?.segments.entries() ?? []) {
      if (after.caches[0].segments[segment].born === was.born) continue;
      this.losses.set(segment, [...(this.losses.get(segment) ?? []), this.#grid.world.now]);
      this.lost.emit(segment);
      for (const owner of ownersOf(was)) {
        const { boot } = memberOf(before, owner)!;
        const survivor = this.#grid.nodes.find(
          ({ node }) => node.cluster.self.id === owner && node.cluster.self.boot === boot,
        );
        if (survivor) this.#fail(`Segment ${segment} was emptied while ${survivor.host} held it`);
      }
    }
  }

  #same<K, V>(seen: Map<K, V>, key: K, value: V, complaint: string): void {
    if (!seen.has(key)) seen.set(key, value);
    else if (seen.get(key) !== value) this.#fail(`${complaint} ${key}: ${seen.get(key)} and ${value}`);
  }

  #fail(message: string): void {
    if (this.watching) this.#grid.world.fail(new Error(message));
  }
}

const fingerprints = new WeakMap<Topology, string>();

function fingerprint(topology: Topology): string {
  if (!fingerprints.has(topology)) fingerprints.set(topology, JSON.stringify(topology));
  return fingerprints.get(topology)!;
}
