import { TopologyMachine } from '../../cluster/topology/agreement.ts';
import type { Backup } from '../../node/replication/backup.ts';
import { Primary } from '../../node/replication/primary.ts';
import { Replica } from '../../node/replication/replica.ts';
import { ResultTable } from '../../node/replication/result-table.ts';
import { Chunk } from '../../node/replication/snapshot.ts';
import type { SimulatedGrid } from './grid.ts';
import type { Patches } from './patch.ts';

/** The rare paths. A set of seeds that never takes one of them says nothing about it. */
export const RARE_PATHS = [
  'Raft snapshot installed over a log',
  'unfinished writes reconciled after a promotion',
  'conflicting writes cut from a backup',
  'retry answered from the result table',
  'echo of a finished write refused',
  'transfer aborted part-way',
  'snapshot of several chunks',
  'lease of a deposed primary waited out',
  'silent backup expelled',
] as const;

export type Counters = Record<string, number>;

export function countRarePaths(grid: SimulatedGrid, patches: Patches, counters: Counters): void {
  const count = (path: (typeof RARE_PATHS)[number], taken: unknown = true): void => {
    if (taken) counters[path] = (counters[path] ?? 0) + 1;
  };
  const once = new WeakSet<object>();
  const firstTime = (subject: object) => !once.has(subject) && once.add(subject);
  const receiving = new WeakSet<Replica>();

  patches.around(TopologyMachine, 'restore', (machine, restore, snapshot) => {
    count(
      'Raft snapshot installed over a log',
      machine.topology.version > 0 && snapshot.version > machine.topology.version,
    );
    restore(snapshot);
  });
  patches.around(TopologyMachine, 'apply', (machine, apply, command, index) => {
    const news = index > grid.topology.version && command.type === 'moves';
    const isUp = (member) => machine.topology.members.some(({ id, up }) => id === member && up);
    count('silent backup expelled', news && command.moves.some(({ step, member }) => step === 'expel' && isUp(member)));
    apply(command, index);
  });
  patches.around(Primary, 'reconfigure', (primary, reconfigure, ownership) => {
    const { replica } = primary;
    if (firstTime(primary))
      count('unfinished writes reconciled after a promotion', replica.last - replica.committed > 1);
    reconfigure(ownership);
  });
  patches.around(Primary, 'tick', (primary, tick) => {
    const { replica } = primary;
    const waiting = replica.promises.size > 0 && replica.committed === replica.last;
    const busy = tick();
    count('lease of a deposed primary waited out', waiting && replica.promises.size === 0);
    return busy;
  });
  patches.around(Replica, 'truncateFrom', (_, truncateFrom, index) => {
    count('conflicting writes cut from a backup');
    truncateFrom(index);
  });
  patches.around(ResultTable, 'find', (_, find, clientId, sequence) => {
    const found = find(clientId, sequence);
    count('retry answered from the result table', typeof found === 'number');
    count('echo of a finished write refused', found === 'completed');
    return found;
  });
  patches.around(Chunk, 'applyTo', (_, applyTo, joiner: Backup) => {
    applyTo(joiner);
    count('snapshot of several chunks', joiner.following && receiving.delete(joiner.replica));
    if (!joiner.following) receiving.add(joiner.replica);
  });
  patches.around(Replica, 'discard', (replica, discard) => {
    count('transfer aborted part-way', receiving.has(replica));
    discard();
  });
}
