import type { IndexStatistics } from '../../proto/search-statistics.ts';
import type { Docs } from './docs.ts';
import type { Arrays } from './field-index.ts';
import { type Layout, spansOfType } from './layout.ts';
import type { Roster } from './roster.ts';
import type { Run } from './run.ts';
import type { Graphs } from './vector/graphs.ts';

export function measure(roster: Roster, graphs: Graphs, { entities }: Layout): Omit<IndexStatistics, 'reindexing'> {
  const entries = new Map(entities.map(({ entryType }) => [entryType.name, 0]));
  let [backlog, failures, bytes] = [0, 0, roster.locations.bytes + graphs.bytes];
  for (const run of roster.runs) {
    const { index, slots, copies, diedAt } = run;
    bytes += bytesOf({ slots, copies, diedAt });
    if (!index || !graphs.hold(run)) backlog += run.live;
    if (!index) continue;
    for (const { arrays } of [index.types, ...index.fields.values()]) bytes += bytesOf(arrays);
    failures += living(run, index.unreadable);
    for (const { entryType } of entities) {
      const docs = index.types.docsIn(spansOfType(index.types, entryType), run.size);
      entries.set(entryType.name, entries.get(entryType.name)! + living(run, docs));
    }
  }
  return { entries: Object.fromEntries(entries), backlog, bytes, failures };
}

function living(run: Run, docs: Docs): number {
  if (docs.length === run.size) return run.live;
  return run.live === run.size ? docs.length : docs.reduce((count, doc) => count + Number(run.isLive(doc)), 0);
}

function bytesOf(arrays: Arrays): number {
  return Object.values(arrays).reduce((sum, array) => sum + array.byteLength, 0);
}
