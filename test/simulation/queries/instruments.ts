import { Roster } from '../../../node/index/roster.ts';
import { RunBuilder } from '../../../node/index/run-builder.ts';
import { IndexSearch } from '../../../node/index/search/index-search.ts';
import { Snapshot } from '../../../node/index/search/snapshot.ts';
import { VectorGraph } from '../../../node/index/vector/graph.ts';
import { Budget } from '../../../node/query/budget.ts';
import { Collector } from '../../../node/query/collector.ts';
import { GroupFeed } from '../../../node/query/results/group-feed.ts';
import { FlatReader } from '../../../node/query/scan/flat-reader.ts';
import { Preparer } from '../../../node/query/scatter/preparer.ts';
import { Searcher } from '../../../node/query/scatter/searcher.ts';
import { Skimmer } from '../../../node/query/skimmer.ts';
import { Slicer } from '../../../node/slicer.ts';
import type { Patches } from '../patch.ts';
import type { World } from '../world/world.ts';

/** A set of seeds that never takes one of these paths says nothing about it. */
export const QUERY_PATHS = [
  'search met an entry that had changed',
  'search met an entry that had gone',
  'search went on in a run that was merged',
  'search spoilt by a move',
  'search went by segment',
  'run searched before it was indexed',
  'run ranked by a column',
  'run ranked by score',
  'run searched in several batches',
  'matches counted unread',
  'run grouped from its columns',
  'scan ruled out entries by the batch',
  'scan grouped entries by the batch',
  'graph searched',
  'run brought up to a new schema',
  'entry read from a local store',
] as const;

export type Count = (path: string, times?: number | boolean) => void;

export function countPaths(patches: Patches, count: Count): void {
  const reached = (path: (typeof QUERY_PATHS)[number], taken = true) => count(path, taken);
  const merged = new WeakSet<object>();
  const counted = new WeakSet<object>();

  patches.around(Roster, 'replace', (_, replace, sources, draft, since) => {
    for (const run of sources) merged.add(run);
    replace(sources, draft, since);
  });
  patches.around(Snapshot, 'visit', (snapshot, visit, view, doc, visitor) => {
    let found = false;
    const result = visit(view, doc, (...record) => {
      found = true;
      return visitor(...record);
    });
    reached('search met an entry that had gone', !found);
    reached('search met an entry that had changed', found && !snapshot.isUnchanged(view, doc));
    reached(
      'search went on in a run that was merged',
      merged.has(view.run) && !counted.has(view) && !!counted.add(view),
    );
    return result;
  });
  patches.around(Searcher, 'search', async (_, search, share, query, signal) => {
    const findings = await search(share, query, signal);
    reached('search spoilt by a move', findings.spoilt === true);
    reached('search went by segment', share.bySegment);
    return findings;
  });
  patches.around(IndexSearch, 'follow', (_, follow, route) => {
    const { view, ranking } = route;
    reached('run searched before it was indexed', !view.index);
    reached('run ranked by score', ranking?.by === 'score');
    reached('run ranked by a column', ranking !== undefined && ranking.by !== 'score' && ranking.by !== 'key');
    reached('run grouped from its columns', route.columns !== undefined);
    if (!ranking) return follow(route);
    function* counting(all: Iterable<Int32Array>) {
      let taken = 0;
      for (const batch of all) {
        reached('run searched in several batches', ++taken === 2);
        yield batch;
      }
    }
    const batches = (...args: Parameters<typeof ranking.batches>) => {
      const all = ranking.batches(...args);
      return all && counting(all);
    };
    return follow({ ...route, ranking: { by: ranking.by, rank: (docs) => ranking.rank(docs), batches } });
  });
  patches.around(Collector, 'count', (_, add, entries) => {
    reached('matches counted unread');
    add(entries);
  });
  let [loaded, fed] = [0, 0];
  patches.around(GroupFeed, 'add', (_, add, rows, count) => {
    fed = count;
    add(rows, count);
  });
  patches.around(FlatReader, 'load', (_, load, taken, refused) => {
    load(taken, refused);
    loaded = taken.length + refused.length;
  });
  patches.around(Skimmer, 'skim', (_, skim, left) => {
    fed = 0;
    skim(left);
    reached('scan grouped entries by the batch', fed > 0);
    reached('scan ruled out entries by the batch', fed + left.length < loaded);
  });
  patches.around(VectorGraph, 'nearest', (_, nearest, vector, wanted) => {
    reached('graph searched');
    return nearest(vector, wanted);
  });
  patches.around(RunBuilder, 'update', (_, update, run, layout) => {
    reached('run brought up to a new schema');
    return update(run, layout);
  });
  patches.around(Budget, 'visit', (_, visit, entries, slot, visitor) => {
    reached('entry read from a local store', !entries.isLoaded(slot));
    return visit(entries, slot, visitor);
  });
}

/** What a `Budget` allows for one step. */
const STEP_NS = 1_500_000;

/**
 * Simulated time stands still while code runs, so a search of a few thousand entries would end in the turn in which it
 * began. This makes a machine so slow that a step reads only `entriesPerStep` and lasts `stepMs`, while writes go on.
 */
export function slowDown(patches: Patches, world: () => World, entriesPerStep: number, stepMs: number): void {
  patches.around(Budget, 'visit', (budget, visit, entries, slot, visitor) => {
    budget.spend(STEP_NS / entriesPerStep);
    return visit(entries, slot, visitor);
  });
  // Arrays are quicker to pass over than entries are to read, but those passes have to be interrupted too.
  patches.around(Budget, 'due', (_, due, ns = 0) => due(ns * (20_000 / entriesPerStep)));
  patches.around(Slicer, 'run', async (_, run, work, signal) => {
    // biome-ignore lint/correctness/useYield: it is one step.
    function* oneStep() {
      return work.next();
    }
    for (let steps = 1; ; steps++) {
      const { done, value } = await run(oneStep(), signal);
      if (done) return value;
      // A graph takes a step for each vector.
      if (steps < 100 || steps % 50 === 0) await new Promise((resolve) => world().schedule(stepMs, resolve));
    }
  });
}

/** A query goes by segment only after moves have spoilt it three times, which is too rare to wait for. */
export function sometimesGoBySegment(patches: Patches, world: () => World): void {
  patches.around(Searcher, 'search', (_, search, share, query, signal) =>
    search({ ...share, bySegment: share.bySegment || world().random.chance(0.08) }, query, signal),
  );
}

/** Each node imports the engine when it first needs it. That takes real time, of which a seed must know nothing. */
export function loadEnginesAtOnce(patches: Patches, world: () => World): void {
  const loaded = new WeakSet<Preparer>();
  for (const method of ['prepare', 'prepareAt', 'layoutOf'] as const) {
    patches.around(Preparer, method, (preparer, original, ...args) => {
      if (!loaded.has(preparer)) {
        loaded.add(preparer);
        world().standStillFor(preparer.layoutOf({ indexing: { entities: [] } }));
      }
      return original(...args);
    });
  }
}
