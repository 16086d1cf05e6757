import assert from 'node:assert/strict';
import { decodeHead, decodeRecord, Key, RESULTS, TIMES } from '../../node/persistence/local/layout.ts';
import { hasLocalStore, hasSharedStore } from '../../proto/cache-settings.ts';
import { CACHE, type SimulatedGrid, type SimulatedNode } from './grid.ts';

/** At rest, the stores hold what the owners do, and nothing else. */
export function checkStores(grid: SimulatedGrid): void {
  if (hasLocalStore(grid.definition)) for (const node of grid.nodes) checkDisk(node);
  if (hasSharedStore(grid.definition) && grid.definition.store!.mode !== 'read-only') checkDatabase(grid);
}

function checkDisk({ host, node, process }: SimulatedNode): void {
  const caches = node.cluster.agreement.topology.caches.map(
    ({ definition }) => node.replicator.copiesOf(definition.name)!,
  );
  const disk = process.runtime.entryDisk!;
  const garbage = new Set([...disk.range('')].map(([key]) => key));
  const unrecorded = new Set(caches.flatMap(({ roles }) => roles.flatMap((role) => role?.replica ?? [])));
  for (const { record } of caches) garbage.delete(Key.cache(record.id));

  for (const [headKey, bytes] of disk.range(Key.heads)) {
    const copy = headKey.slice(Key.heads.length);
    const head = decodeHead(bytes);
    const replica = caches.find(({ record }) => record.id === head.cacheId)?.roles[head.segment]?.replica;
    if (!replica || !unrecorded.delete(replica)) continue;
    const { entries } = replica;
    const { slabs } = entries;
    assert.equal(head.committed, replica.committed, `The disk of ${host} is behind on segment ${head.segment}`);
    garbage.delete(headKey);
    for (const [key] of disk.range(Key.records(copy) + RESULTS)) garbage.delete(key);
    for (const [name, content] of replica.notes) {
      const key = Key.note(copy, name);
      assert(garbage.delete(key) && Buffer.compare(disk.get(key)!, content) === 0, `The disk of ${host} lacks a note`);
    }
    entries.scan(0, (slot) => {
      if (entries.cache.definition.store!.mode === 'passivation' && !slabs.isSaved(slot)) return true;
      const key = Key.write(copy, slabs.version(slot));
      const name = Buffer.from(slabs.key(slot));
      assert(garbage.delete(key), `The disk of ${host} lacks ${name}`);
      const { write } = decodeRecord(disk.get(key)!);
      const same = name.equals(write.key) && Buffer.compare(entries.value(slot), write.value) === 0;
      assert(same, `The disk of ${host} differs on ${name}`);
      garbage.delete(key + TIMES);
      return true;
    });
  }
  assert(unrecorded.size === 0, `The disk of ${host} lacks a whole copy`);
  assert(garbage.size === 0, `The disk of ${host} holds garbage: ${[...garbage].slice(0, 8)}`);
}

/** The referee judges the rows that are not in memory, by the histories of their keys. */
function checkDatabase(grid: SimulatedGrid): void {
  for (const [segment, { primary }] of grid.ownerships.entries()) {
    const { entries } = grid.nodeOf(primary).node.replicator.copiesOf(CACHE)!.roles[segment]!.replica;
    entries.scan(0, (slot) => {
      const name = Buffer.from(entries.slabs.key(slot)).toString('latin1');
      const row = grid.database.rows.get(name);
      const same =
        row?.version === entries.slabs.version(slot) &&
        Buffer.compare(row.value, entries.value(slot)) === 0 &&
        (row.expiry?.lastUsed ?? 0) === (entries.times.replicated(slot)?.lastUsed ?? 0);
      assert(same, `The shared store differs on ${name}`);
      return true;
    });
  }
}
