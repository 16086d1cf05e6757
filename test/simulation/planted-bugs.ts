import { TopologyMachine } from '../../cluster/topology/agreement.ts';
import { isOwner, type Ownership } from '../../cluster/topology/topology.ts';
import { Freshness } from '../../node/events/freshness.ts';
import { Tail } from '../../node/events/tail.ts';
import { LocalCopy } from '../../node/persistence/local/local-copy.ts';
import { StoreLink } from '../../node/persistence/shared/store-link.ts';
import { Backup } from '../../node/replication/backup.ts';
import { Leases } from '../../node/replication/leases.ts';
import { Replica } from '../../node/replication/replica.ts';
import { ResultTable } from '../../node/replication/result-table.ts';
import { Effect, resultOf } from '../../node/replication/write.ts';
import type { Patches } from './patch.ts';

export interface PlantedBug {
  plant(patches: Patches): void;
  /** What the simulator should say. An assertion of the production code's own would not show that the checks work. */
  readonly symptom: RegExp;
  /** The seed to try first. A change to the product can shift every run, and then the hunt starts from seed 1. */
  readonly caughtBy: number;
}

const WRONG_HISTORY =
  /not linearizable|applied twice|applied after all|Two values were committed|differs on segment|never had|An iteration/;

/** Mistakes that the protocol exists to avoid. If the simulator missed one of these, its passing would mean little. */
export const PLANTED_BUGS: Record<string, PlantedBug> = {
  'early-ack': {
    symptom: WRONG_HISTORY,
    caughtBy: 3,
    plant: (patches) =>
      patches.around(Replica, 'append', (replica, append, write) => {
        const { respond } = write;
        write.respond = undefined;
        append(write);
        respond?.(resultOf(write.effect === Effect.none ? 0 : replica.versionAt(replica.last), write.reply));
      }),
  },

  'no-lease-wait': {
    symptom: /was read in epoch|not linearizable/,
    caughtBy: 75,
    plant: (patches) => patches.around(Leases, 'promisedUntil', () => -Infinity),
  },

  'no-epoch-check': {
    symptom: WRONG_HISTORY,
    caughtBy: 728,
    plant: (patches) => patches.around(Backup, 'accepts', (backup) => backup.following),
  },

  'out-of-sync-promotion': {
    symptom: WRONG_HISTORY,
    caughtBy: 68,
    plant: (patches) =>
      patches.around(TopologyMachine, 'apply', (machine, apply, command, index) => {
        apply(command, index);
        // A segment whose owners are all down goes to whoever is up, instead of waiting for one of them.
        const { topology } = machine;
        const up = topology.members.filter((member) => member.up).map(({ id }) => id);
        const rescued = (it: Ownership) =>
          up.length === 0 || up.some((id) => isOwner(it, id))
            ? it
            : { ...it, epoch: it.epoch + 1, primary: up[0], backups: [], joiners: [] };
        if (topology.membersVersion !== index) return;
        const caches = topology.caches.map((cache) => ({ ...cache, segments: cache.segments.map(rescued) }));
        machine.topology = { ...topology, caches };
      }),
  },

  'no-retry-table': {
    symptom: WRONG_HISTORY,
    caughtBy: 3,
    plant: (patches) => patches.around(ResultTable, 'isNew', () => true),
  },

  'ack-before-flush': {
    symptom: WRONG_HISTORY,
    caughtBy: 26,
    plant: (patches) =>
      patches.around(LocalCopy, 'appended', (copy, appended, index) => {
        appended(index);
        copy.durable = index;
      }),
  },

  'stale-restored-copy': {
    symptom: WRONG_HISTORY,
    caughtBy: 40,
    plant: (patches) =>
      patches.around(TopologyMachine, 'apply', (_, apply, command, index) => {
        // A member that crashed is believed to have all its writes on disk.
        const member = command.type === 'join' && { ...command.member, stoppedCleanly: true };
        apply(member ? { ...command, member } : command, index);
      }),
  },

  'no-fence': {
    symptom: /not linearizable|shared store differs/,
    caughtBy: 110,
    plant: (patches) =>
      patches.around(StoreLink, 'takeChanges', (_, takeChanges) => {
        const changes = takeChanges();
        return changes && { ...changes, fence: undefined };
      }),
  },

  'silent-gap': {
    symptom: /had no gap for it/,
    caughtBy: 22,
    plant: (patches) =>
      patches.around(Tail, 'next', async (_, next, timeoutMs) => {
        const step = await next(timeoutMs);
        return { ...step, notices: step.notices.filter(({ type }) => type !== 'gap') };
      }),
  },

  'no-news-is-good-news': {
    symptom: /staler than its bound/,
    caughtBy: 22,
    plant: (patches) =>
      patches.around(Freshness, 'note', (_, note, segment, index, due, word) =>
        // A primary's word is taken to hold for good.
        note(segment, index, due, { ...word, at: word.at + 60_000 }),
      ),
  },
};
