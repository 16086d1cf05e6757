import { LocalStore } from '../../../node/persistence/local/local-store.ts';
import { Primary } from '../../../node/replication/primary.ts';
import { Replica } from '../../../node/replication/replica.ts';
import { Chunk } from '../../../node/replication/snapshot.ts';
import { Mark } from '../../../node/replication/write.ts';
import { Participant, State } from '../../../node/transactions/participant.ts';
import { Participants } from '../../../node/transactions/participants.ts';
import { Dispatcher } from '../../../proto/calls/dispatcher.ts';
import { Kind, Status } from '../../../proto/calls/operation.ts';
import { messageOf } from '../../../proto/errors.ts';
import { ID_BYTES } from '../../../proto/transactions/step.ts';
import { Transaction } from '../../../proto/transactions/transaction.ts';
import type { Patches } from '../patch.ts';

/** The rare paths of transactions. A set of seeds that never takes one of them says nothing about it. */
export const TRANSACTION_PATHS = [
  'caller crashed in its commit',
  'caller paused in its commit',
  'resolver told of a commit',
  'resolver told of an abort',
  'step answered from the result table',
  'increment answered from the result table',
  'locks inherited by a primary',
  'group cut from a log',
  'notes in a snapshot',
  'notes restored from disk',
  'deadlock ended',
  'horizon raised',
] as const;

export type Count = (path: (typeof TRANSACTION_PATHS)[number], taken?: boolean) => void;

const hasTransactions = ({ notes }: Replica) => [...notes].some(([name]) => name.length === ID_BYTES);

export function countTransactionPaths(patches: Patches, count: Count): void {
  const seen = new WeakSet<Participant>();
  patches.around(Dispatcher, 'call', (_, call, operation, decode, options) => {
    if (operation.kind !== Kind.resolve) return call(operation, decode, options);
    const counting = (result) => {
      count(result.status === Status.ok ? 'resolver told of a commit' : 'resolver told of an abort');
      return decode(result);
    };
    return call(operation, counting, options);
  });
  patches.around(Primary, 'answeredAsRepeat', (_, answeredAsRepeat, operation, respond) =>
    answeredAsRepeat(operation, (result) => {
      count('step answered from the result table', operation.isStep && result.status === Status.ok);
      count('increment answered from the result table', operation.kind === Kind.invoke && result.status === Status.ok);
      respond(result);
    }),
  );
  patches.around(Participants, 'of', (_, of, primary) => {
    const participant = of(primary);
    if (seen.has(participant)) return participant;
    seen.add(participant);
    count(
      'locks inherited by a primary',
      [...participant.standings.values()].some(({ state }) => state === State.prepared),
    );
    return participant;
  });
  patches.around(Replica, 'truncateFrom', (replica, truncateFrom, index) => {
    count('group cut from a log', replica.at(replica.last).has(Mark.continued));
    truncateFrom(index);
  });
  patches.around(Chunk, 'applyTo', (_, applyTo, joiner) => {
    applyTo(joiner);
    count('notes in a snapshot', joiner.following && hasTransactions(joiner.replica));
  });
  patches.around(LocalStore, 'takeRestored', (_, takeRestored, cacheId, segment) => {
    const replica = takeRestored(cacheId, segment);
    count('notes restored from disk', replica !== undefined && hasTransactions(replica));
    return replica;
  });
  patches.around(Transaction, 'fail', (_, fail, error) => {
    count('deadlock ended', messageOf(error).includes('deadlock'));
    return fail(error);
  });
  patches.around(Participant, 'raiseHorizon', (_, raiseHorizon, version) => {
    count('horizon raised');
    return raiseHorizon(version);
  });
}
