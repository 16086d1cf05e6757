import { TopologyMachine } from '../../cluster/topology/agreement.ts';
import { isDrained } from '../../cluster/topology/halt.ts';
import { LocalCopy } from '../../node/persistence/local/local-copy.ts';
import { LocalStore } from '../../node/persistence/local/local-store.ts';
import { Loader } from '../../node/persistence/shared/loader.ts';
import type { Backup } from '../../node/replication/backup.ts';
import { MessageType } from '../../node/replication/messages.ts';
import { Primary } from '../../node/replication/primary.ts';
import { Replica } from '../../node/replication/replica.ts';
import { ResultTable } from '../../node/replication/result-table.ts';
import { Chunk } from '../../node/replication/snapshot.ts';
import { Effect } from '../../node/replication/write.ts';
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
  'copy taken up from a local store',
  'unfinished writes restored from a local store',
  'segment rolled back to a local store',
  'value read from a local store',
  'backup unable to flush',
  'load spoiled by a write',
  'unstored writes inherited by a primary',
  'late write kept out by a fence',
  'read replicated for max-idle',
  'controlled shutdown drained',
  'cache stopped on a member',
  'event reported',
  'current state reported',
  'gap reported for lost data',
  'gap reported for lost events',
  'subscription resumed on another node',
  'near hit',
] as const;

export type Counters = Record<string, number>;
export type Count = (path: (typeof RARE_PATHS)[number], taken?: boolean) => void;

export function counterIn(counters: Counters): Count {
  return (path, taken = true) => {
    if (taken) counters[path] = (counters[path] ?? 0) + 1;
  };
}

export function countRarePaths(grid: SimulatedGrid, patches: Patches, count: Count): void {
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
    const first = index > grid.topology.version;
    const before = machine.topology.halt;
    apply(command, index);
    const rolledBack = machine.topology.caches[0]?.segments.some((it) => it.rolledBack === index);
    count('segment rolled back to a local store', first && command.type === 'join' && rolledBack === true);
    const { halt, caches } = machine.topology;
    count('controlled shutdown drained', first && halt !== before && halt !== undefined && isDrained(halt));
    const order = first && command.type === 'request' ? command.request.type : undefined;
    count('cache stopped on a member', order === 'setRunning' && caches[0].stoppedOn !== undefined);
  });
  patches.around(Primary, 'reconfigure', (primary, reconfigure, ownership) => {
    const { replica } = primary;
    if (firstTime(primary)) {
      count('unfinished writes reconciled after a promotion', replica.last - replica.committed > 1);
      count('unstored writes inherited by a primary', replica.stored < primary.barrier - 1);
    }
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
  patches.around(LocalStore, 'takeRestored', (_, takeRestored, cacheId, segment) => {
    const replica = takeRestored(cacheId, segment);
    count('copy taken up from a local store', replica !== undefined);
    count('unfinished writes restored from a local store', replica !== undefined && replica.last > replica.committed);
    return replica;
  });
  patches.around(LocalCopy, 'read', (_, read, version) => {
    count('value read from a local store');
    return read(version);
  });
  patches.around(Primary, 'acknowledged', (_, acknowledged, from, message) => {
    count('backup unable to flush', message.type === MessageType.unable);
    acknowledged(from, message);
  });
  patches.around(Loader, 'load', (_, load, key, quiet, loaded) =>
    load(key, quiet, (certain, error) => {
      count('load spoiled by a write', !certain && !error);
      loaded(certain, error);
    }),
  );
  patches.around(Primary, 'order', (_, order, write, early) => {
    count('read replicated for max-idle', write.effect === Effect.touch);
    order(write, early);
  });
  grid.database.onOvertaken = () => count('late write kept out by a fence');
  patches.around(Replica, 'discard', (replica, discard) => {
    count('transfer aborted part-way', receiving.has(replica));
    discard();
  });
}
