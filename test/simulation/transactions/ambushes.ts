import { Backup } from '../../../node/replication/backup.ts';
import { Mark } from '../../../node/replication/write.ts';
import { Dispatcher } from '../../../proto/calls/dispatcher.ts';
import { Kind } from '../../../proto/calls/operation.ts';
import { Signal } from '../../../proto/signal.ts';
import type { SegmentName } from '../../../proto/transactions/step.ts';
import { type Caller, SimulatedClient, type SimulatedGrid } from '../grid.ts';
import type { Nemesis } from '../nemesis.ts';
import type { Patches } from '../patch.ts';
import type { Count } from './instruments.ts';
import type { Teller } from './teller.ts';

const MAX_CLIENTS = 10;
/** A call with this much time left is still made after most pauses. */
const PATIENT_MS = 10_000;

/** A commit takes milliseconds, so faults at random times seldom fall into one. These are aimed at its steps. */
export class Ambushes {
  readonly clientDied = new Signal();
  readonly #grid: SimulatedGrid;
  readonly #nemesis: Nemesis;
  readonly #count: Count;

  constructor(grid: SimulatedGrid, nemesis: Nemesis, teller: Teller, patches: Patches, count: Count) {
    const { world } = grid;
    const random = world.random.fork();
    const share = random.pick([0, 0.01, 0.03, 0.03]);
    const prepared = new WeakSet<Uint8Array>();
    this.#grid = grid;
    this.#nemesis = nemesis;
    this.#count = count;

    patches.around(Dispatcher, 'call', (_, call, operation, decode, options) => {
      const caller = operation.isStep && teller.callerOf(operation.transaction);
      if (operation.kind === Kind.prepare) prepared.add(operation.transaction);
      const decides = operation.kind === Kind.commit && prepared.has(operation.transaction);
      if (caller && decides && options!.timeoutMs! > PATIENT_MS && random.chance(4 * share)) {
        // The commit then comes after a resolver has asked for its outcome.
        world.schedule(0, () => this.#strikeCaller(caller, 'long pause'));
      } else if (caller && random.chance(share)) {
        const victims = random.pick(['caller', 'caller', 'primary', 'both']);
        const fault = grid.clients.length < MAX_CLIENTS && random.chance(0.5) ? 'crash' : 'pause';
        // Without a delay, the step has not left yet.
        world.schedule(random.pick([0, random.between(0, 4)]), () => {
          if (victims !== 'primary') this.#strikeCaller(caller, fault);
          if (victims !== 'caller') this.#strikePrimary(operation);
        });
      }
      return call(operation, decode, options);
    });
    patches.around(Backup, 'receive', (backup, receive, message) => {
      receive(message);
      if (!message.write?.has(Mark.continued)) return;
      const { replica, primary } = backup;
      world.schedule(0, () => {
        // The rest of the group is in a frame that has yet to come.
        if (replica.last === message.index && random.chance(0.3)) nemesis.ambush(grid.nodeOf(primary), 'isolation');
      });
    });
  }

  #strikeCaller(caller: Caller, fault: 'crash' | 'pause' | 'long pause'): void {
    const { process } = caller;
    if (!process.alive || process.paused) return;
    this.#nemesis.ambush(caller, fault);
    this.#count('caller crashed in its commit', !process.alive);
    this.#count('caller paused in its commit', process.paused);
    if (!process.alive && caller instanceof SimulatedClient) this.clientDied.emit();
  }

  #strikePrimary({ cache, segment }: SegmentName): void {
    const { segments } = this.#grid.topology.caches.find(({ definition }) => definition.name === cache)!;
    this.#nemesis.ambush(this.#grid.nodeOf(segments[segment].primary), 'crash');
  }
}
