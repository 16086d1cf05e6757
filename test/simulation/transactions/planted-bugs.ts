import { Primary } from '../../../node/replication/primary.ts';
import { Replica } from '../../../node/replication/replica.ts';
import { Effect, Write } from '../../../node/replication/write.ts';
import { Locks } from '../../../node/transactions/locks.ts';
import { Participant, State } from '../../../node/transactions/participant.ts';
import { Participants } from '../../../node/transactions/participants.ts';
import { Dispatcher } from '../../../proto/calls/dispatcher.ts';
import { Kind, MISS } from '../../../proto/calls/operation.ts';
import type { PlantedBug } from '../planted-bugs.ts';

const WRONG_HISTORY = /total is wrong|dependency cycle|aborted read|reads of \w+ disagree/;

/** Mistakes in the commit and its recovery. Each must show in what callers are told. */
export const TRANSACTION_BUGS: Record<string, PlantedBug> = {
  // The home tells a resolver that the transaction has not committed, and lets it commit later all the same.
  'unlogged-abort': {
    symptom: WRONG_HISTORY,
    caughtBy: 35,
    plant: (patches) =>
      patches.around(Participant, 'decide', (_, decide, id, state, began, segments) =>
        state === State.aborted ? new Write(Effect.none) : decide(id, state, began, segments),
      ),
  },

  // A resolver takes a caller's silence for an abort, whatever the home says.
  'presumed-abort': {
    symptom: WRONG_HISTORY,
    caughtBy: 2,
    plant: (patches) =>
      patches.around(Dispatcher, 'call', (_, call, operation, decode, options) =>
        call(operation, operation.kind === Kind.resolve ? () => decode(MISS) : decode, options),
      ),
  },

  // A new primary knows what is prepared, but does not lock its keys.
  'no-inherited-locks': {
    symptom: WRONG_HISTORY,
    caughtBy: 2,
    plant: (patches) => {
      const inherited = new WeakSet<object>();
      let inheriting = false;
      patches.around(Participants, 'of', (_, of, primary) => {
        inheriting = true;
        const participant = of(primary);
        inheriting = false;
        return participant;
      });
      patches.around(Locks, 'prepared', (_, prepared, accesses) =>
        inheriting ? inherited.add(accesses) : prepared(accesses),
      );
      patches.around(Locks, 'finished', (_, finished, accesses) => finished(inherited.has(accesses) ? [] : accesses));
    },
  },

  // A new primary commits as much of a group as it has.
  'group-in-part': {
    symptom: WRONG_HISTORY,
    caughtBy: 16,
    plant: (patches) => patches.around(Replica, 'wholeThrough', (_, __, index) => index),
  },

  // An increment that is retried counts again.
  'repeated-increment': {
    symptom: /counter is not exact/,
    caughtBy: 2,
    plant: (patches) =>
      patches.around(Primary, 'answeredAsRepeat', (_, answeredAsRepeat, operation, respond) =>
        operation.kind === Kind.invoke ? false : answeredAsRepeat(operation, respond),
      ),
  },

  // Keys that were only read are not kept from writers until the commit, which allows write skew.
  'no-read-locks': {
    symptom: WRONG_HISTORY,
    caughtBy: 2,
    plant: (patches) => {
      for (const method of ['prepared', 'finished'] as const)
        patches.around(Locks, method, (_, original, accesses) => original(accesses.filter(({ writes }) => writes)));
    },
  },
};
