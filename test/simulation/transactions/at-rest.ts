import assert from 'node:assert/strict';
import { Primary } from '../../../node/replication/primary.ts';
import { ID_BYTES } from '../../../proto/transactions/step.ts';
import type { SimulatedGrid } from '../grid.ts';

/** An abort is remembered for a minute, and until the topology has moved on, which it does every minute. */
export const FORGETTING_MS = 130_000;

/** Each copy that a running node has, of any cache. */
function rolesIn({ nodes, topology }: SimulatedGrid) {
  return nodes.flatMap(({ host, node }) =>
    topology.caches.flatMap(({ definition: { name } }) =>
      (node.replicator.copiesOf(name)?.roles ?? []).flatMap((role, segment) =>
        role ? { host, place: `${name}/${segment}`, role } : [],
      ),
    ),
  );
}

export function checkUnlocked(grid: SimulatedGrid): void {
  for (const { host, place, role } of rolesIn(grid))
    assert(!(role instanceof Primary && role.locks?.holdsKeys), `${host} keeps a lock in ${place}`);
}

/** No lock, no prepared write and no decision is left. The note that may be, of the horizon, is the same on all owners. */
export function checkNothingLeft(grid: SimulatedGrid): void {
  checkUnlocked(grid);
  const agreed = new Map<string, string>();
  for (const { host, place, role } of rolesIn(grid)) {
    const notes = [...role.replica.notes];
    assert(!notes.some(([name]) => name.length === ID_BYTES), `${host} keeps a transaction's note in ${place}`);
    assert(!(role instanceof Primary && role.locks?.mayLapse), `${host} keeps a reservation in ${place}`);
    const text = notes.map(([name, content]) => `${name} ${Buffer.from(content).toString('hex')}`).join();
    assert.equal(text, agreed.get(place) ?? text, `${host} differs on the notes of ${place}`);
    agreed.set(place, text);
  }
}
