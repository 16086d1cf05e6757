import assert from 'node:assert/strict';
import { TopologyMachine } from '../../cluster/topology/agreement.ts';
import { hasJoined, historyOf, memberOf, ownersOf, type Topology } from '../../cluster/topology/topology.ts';
import { Primary } from '../../node/replication/primary.ts';
import { hasLocalStore, hasSharedStore, isPerMember } from '../../proto/cache-settings.ts';
import { Signal } from '../../proto/signal.ts';
import type { SimulatedGrid, SimulatedNode } from './grid.ts';
import { type Call, describeCall, isLinearizable } from './linearizability.ts';
import type { Patches } from './patch.ts';
import { isUnique, nameOf, type Workload } from './workload.ts';

/** Watches a run from outside, and fails it the moment a guarantee is broken. */
export class Referee {
  /** When each segment was left without a whole copy, and which of those times may have cost acknowledged writes. */
  readonly breaks = new Map<number, number[]>();
  readonly losses = new Map<number, number[]>();
  readonly lost = new Signal<[segment: number]>();
  watching = true;
  readonly #grid: SimulatedGrid;
  readonly #leaders = new Map<number, string>();
  readonly #commands = new Map<number, string>();
  readonly #topologies = new Map<number, string>();
  readonly #servingEpochs = new Map<string, number>();
  /** Each value's versions, and the other way round. */
  readonly #versionsOfValues = new Map<string, Set<number>>();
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
    for (const [key, own] of workload.histories) {
      const began = Math.min(...own.map(({ start }) => start));
      const hits = [...(workload.hits.get(key)?.values() ?? [])];
      // A hit is within its bound if it would do for a read that began that much earlier.
      const antedated = hits.map((hit) => ({ ...hit, start: Math.max(began, hit.start - hit.boundMs) }));
      const history = [...own, ...workload.clears.filter(({ end }) => end >= began), ...antedated];
      for (const call of own) this.#checkVersions(key, call);
      // When writes are lost the register starts afresh. What came before still has to make sense.
      const lostAt = this.losses.get(this.#grid.segmentOf(key))?.find((at) => at > began) ?? Infinity;
      const judged = history
        .filter(({ start }) => start < lostAt)
        .map((call) => (call.end < lostAt ? call : { ...call, end: Infinity }))
        .flatMap((call) => this.#withRepeats(key, call, lostAt));
      this.#checkLifespans(key, [...own, ...hits]);
      const vanishesFrom = (value: string) => this.#vanishesFrom(own.find((call) => call.value === value)!);
      if (isLinearizable(judged, vanishesFrom)) continue;
      const direct = judged.filter((call) => !('boundMs' in call));
      const flaw = isLinearizable(direct, vanishesFrom)
        ? 'has a near hit staler than its bound'
        : 'is not linearizable';
      assert.fail(`The history of ${key} ${flaw}:\n${judged.map(describeCall).join('\n')}`);
    }
  }

  /** At rest, adds to each history what the shared store holds, as if that were one more read. */
  readDatabase(workload: Workload): void {
    const { database, world } = this.#grid;
    for (const [key, history] of workload.histories) {
      const row = database.rows.get(key);
      const overdue = row?.expiry && row.expiry.expiresAt < this.#grid.nodes[0].process.runtime.clock.wall();
      if (overdue && this.#clocksAreRight) assert.fail(`The shared store still has ${key}, which has expired`);
      history.push({
        caller: 'store',
        kind: 'get',
        start: world.now,
        end: world.now,
        result: row && nameOf(row.value),
      });
    }
  }

  /** At rest, a segment's owners hold the same entries, and nobody else holds any. */
  checkCopies(): void {
    for (const { definition, segments } of this.#grid.topology.caches) {
      for (const [segment, ownership] of segments.entries()) {
        const expected = this.#grid.nodeOf(ownership.primary).copyOf(segment, definition.name);
        assert(expected, `The primary of segment ${segment} has no copy`);
        for (const node of this.#grid.nodes) {
          const owns = ownersOf(ownership).includes(node.id);
          assert.deepEqual(
            node.copyOf(segment, definition.name),
            owns ? expected : undefined,
            `${node.host} differs on segment ${segment} of '${definition.name}'`,
          );
        }
      }
    }
  }

  #watch(node: SimulatedNode): void {
    const { raft } = node;
    raft.changed.on(() => {
      if (raft.leader === node.id) this.#same(this.#leaders, raft.term, node.id, 'Two nodes led term');
      this.#same(this.#topologies, node.topology.version, fingerprint(node.topology), 'Two nodes differ at version');
    });
    const changed = ({ type, entries: { segment, cache }, value: bytes, version }) => {
      // A local store gives back only keys at the start.
      if (type !== 'put' || bytes.length === 0 || isPerMember(cache.definition)) return;
      const value = nameOf(bytes);
      this.#same(this.#valuesOfVersions, `${cache.id}/${segment}@${version}`, value, 'Two values were committed at');
      if (!isUnique(value)) return;
      const versions = (this.#versionsOfValues.get(value) ?? new Set<number>()).add(version);
      this.#versionsOfValues.set(value, versions);
      if (versions.size > 1 + (this.breaks.get(segment)?.length ?? 0)) this.#fail(`${value} was applied twice`);
    };
    node.node.memory.opened.on((cache) => cache.changes.observe({ changed }));
  }

  /** Once a primary has served, no earlier one may answer a read. One may still take a write, which cannot commit. */
  #serves({ replica, epoch }: Primary, reading: boolean): true {
    const place = `${replica.cacheId} ${replica.segment}`;
    const newest = this.#servingEpochs.get(place) ?? 0;
    if (epoch > newest) this.#servingEpochs.set(place, epoch);
    else if (reading && epoch < newest)
      this.#fail(`Segment ${replica.segment} was read in epoch ${epoch} after ${newest} served`);
    return true;
  }

  /** A segment's history may break only if no in-sync owner has a whole copy, in memory or on disk. */
  #checkLosses(before: Topology, after: Topology): void {
    const { world, boots } = this.#grid;
    for (const [segment, was] of before.caches[0]?.segments.entries() ?? []) {
      if (after.caches.length === 0 || historyOf(after.caches[0].segments[segment]) === historyOf(was)) continue;
      const { definition } = before.caches[0];
      const writesThrough = definition.store?.mode === 'write-through';
      const allClean = boots.every(({ process, stoppedCleanly }) => process.alive || stoppedCleanly);
      const kept =
        hasSharedStore(definition) && (writesThrough || allClean || after.caches[0].segments[segment].drained);
      for (const times of kept ? [this.breaks] : [this.breaks, this.losses])
        times.set(segment, [...(times.get(segment) ?? []), world.now]);
      this.lost.emit(segment);

      for (const owner of ownersOf(was)) {
        const since = boots.filter(
          ({ id, node }) => id === owner && node.cluster.self.boot >= memberOf(before, owner)!.boot,
        );
        const hasDisk = hasLocalStore(definition) && memberOf(after, owner) !== undefined;
        const whole = writesThrough || since.slice(0, -1).every(leftAWholeStore);
        const holds = since[0].process.alive || (hasDisk && whole && since.at(-1)!.process.alive);
        if (holds) this.#fail(`Segment ${segment} was emptied while ${since[0].host} held it`);
      }
    }
  }

  /** Results go with the last copy, so a call that spans a break may have applied on either side of it. */
  #breaksDuring(key: string, { start, settled = Infinity }: Call): number[] {
    return (this.breaks.get(this.#grid.segmentOf(key)) ?? []).filter((at) => start <= at && at <= settled);
  }

  #withRepeats(key: string, call: Call, before: number): Call[] {
    const breaks = call.kind === 'get' ? [] : this.#breaksDuring(key, call).filter((at) => at < before);
    return [call, ...breaks.map(() => ({ ...call, end: Infinity }))];
  }

  #checkVersions(key: string, call: Call): void {
    const versions = this.#versionsOfValues.get(call.value!) ?? new Set();
    // An attempt that was sent before its caller gave up can still be on its way.
    const repeats = this.#breaksDuring(key, { ...call, settled: call.end }).length;
    const allowed = call.notApplied ? 0 : Number(call.result !== false) + repeats;
    if (versions.size > allowed) assert.fail(`A write was applied after all: ${key} ${describeCall(call)}`);
    if (call.version && !versions.has(call.version)) {
      assert.fail(`A write reported a version that it never had: ${key} ${describeCall(call)}`);
    }
  }

  #checkLifespans(key: string, history: readonly Call[]): void {
    for (const { value, end, livesMs } of this.#clocksAreRight ? history : []) {
      const late =
        value && livesMs && history.find(({ result, start }) => result === value && start > end + livesMs[1] + 1);
      if (late) assert.fail(`A value outlived its lifespan: ${key} ${describeCall(late)}`);
    }
  }

  #vanishesFrom({ start, livesMs }: Call): number {
    const { eviction, store } = this.#grid.definition;
    if (eviction && !store) return 0;
    if (livesMs === undefined) return Infinity;
    // The wall clock counts whole milliseconds.
    return this.#clocksAreRight ? start + livesMs[0] - 1 : 0;
  }

  get #clocksAreRight(): boolean {
    return this.#grid.world.wallOffsetsMs.size === 0;
  }

  #same<K, V>(seen: Map<K, V>, key: K, value: V, complaint: string): void {
    if (!seen.has(key)) seen.set(key, value);
    else if (seen.get(key) !== value) this.#fail(`${complaint} ${key}: ${seen.get(key)} and ${value}`);
  }

  #fail(message: string): void {
    if (this.watching) this.#grid.world.fail(new Error(message));
  }
}

/** A boot that follows a crash, and stops before it has seen itself join, cannot know that the crash was reported. */
function leftAWholeStore({ stoppedCleanly, topology, node: { cluster } }: SimulatedNode): boolean {
  return stoppedCleanly && (cluster.self.stoppedCleanly === true || hasJoined(topology, cluster.self));
}

const fingerprints = new WeakMap<Topology, string>();

function fingerprint(topology: Topology): string {
  if (!fingerprints.has(topology)) fingerprints.set(topology, JSON.stringify(topology));
  return fingerprints.get(topology)!;
}
