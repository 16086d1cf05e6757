import { NO_BYTES } from '../../proto/calls/operation.ts';
import type { Clock, Monotonic } from '../../proto/clock.ts';
import { keyName, keyNamed } from '../../proto/key-name.ts';
import { decodeStep, encodeStep, type SegmentName, type Step } from '../../proto/transactions/step.ts';
import { WireReader } from '../../proto/wire/reader.ts';
import { WireWriter } from '../../proto/wire/writer.ts';
import type { Primary } from '../replication/primary.ts';
import { Effect, Write } from '../replication/write.ts';
import type { Holding, Holdings } from './holdings.ts';
import { Locks } from './locks.ts';

// Local stores keep these numbers.
export const State = { prepared: 1, committed: 2, aborted: 3 } as const;
export type State = (typeof State)[keyof typeof State];

/** What a segment remembers of one transaction. It is `prepared` there, or decided because that is its home. */
export interface Standing {
  readonly state: State;
  /** The topology version at which its commit began. */
  readonly began: number;
  /** A prepared one has its accesses and its home. A committed one has the segments that it was prepared on. */
  readonly step: Step;
  /** Those three, as its note has them. */
  readonly content: Uint8Array;
  /** When this primary first knew of it. */
  readonly since: Monotonic;
  /** It is prepared, and its end is in the log. Its locks stay until that is committed. */
  ending: boolean;
  /** The resolver is seeing to it. */
  attended: boolean;
}

/** The name of the note that holds the horizon. No transaction's id has its length. */
const HORIZON = 'horizon';

/** About what a standing costs beyond its content, and each access or segment that its step names. */
const STANDING_BYTES = 512;
const PART_BYTES = 256;

const wire = new WireWriter();

/**
 * One primary's view of the transactions on its segment, as of the end of its log. Each is a note, so that a successor
 * knows as much. The methods that change it return the write, which the caller must order at once.
 */
export class Participant implements Holding {
  readonly primary: Primary;
  readonly locks: Locks;
  /** By the `keyName` of the transaction's id. */
  readonly standings = new Map<string, Standing>();
  /**
   * No commit that began under an older topology version succeeds here. A decision against a transaction may be
   * forgotten once the horizon has passed it, however long its commit is held up on the way.
   */
  horizon: number;
  prepared = 0;
  aborted = 0;
  readonly #holdings: Holdings;
  readonly #clock: Clock;

  /** The primary is open, and has ordered no note yet. */
  constructor(primary: Primary, holdings: Holdings, clock: Clock, freed: () => void) {
    const { notes, born } = primary.replica;
    this.primary = primary;
    this.locks = primary.locks = new Locks(holdings, clock, freed);
    this.horizon = born;
    this.#holdings = holdings;
    this.#clock = clock;
    for (const [name, content] of notes) {
      if (name === HORIZON) this.horizon = new WireReader(content).varint();
      else this.#take(name, content);
    }
    notes.dropped = (name) => {
      const standing = this.standings.get(name);
      if (!standing?.ending) return;
      this.#forget(name);
      this.locks.finished(standing.step.accesses);
    };
  }

  get locked(): number {
    return this.locks.bytes;
  }

  get isIdle(): boolean {
    return this.standings.size === 0 && !this.locks.mayLapse;
  }

  standingOf(id: Uint8Array): Standing | undefined {
    return this.standings.get(keyName(id));
  }

  prepare(id: Uint8Array, began: number, encodedStep: Uint8Array): Write {
    return this.#note(id, State.prepared, began, encodedStep);
  }

  decide(id: Uint8Array, state: State, began: number, segments: readonly SegmentName[]): Write {
    return this.#note(id, state, began, encodeStep({ accesses: [], segments }));
  }

  /** Ends a prepared transaction or forgets a decision. For any other, it only puts the id in the log. */
  drop(id: Uint8Array): Write {
    const standing = this.standingOf(id);
    if (standing?.state === State.prepared) standing.ending = true;
    else this.#forget(keyName(id));
    return new Write(Effect.note, id, NO_BYTES);
  }

  raiseHorizon(version: number): Write {
    this.horizon = Math.max(this.horizon, version);
    wire.varint(this.horizon);
    return new Write(Effect.note, keyNamed(HORIZON), wire.take());
  }

  #note(id: Uint8Array, state: State, began: number, encodedStep: Uint8Array): Write {
    wire.varint(state);
    wire.varint(began);
    wire.bytes(encodedStep);
    const content = wire.take();
    this.#take(keyName(id), content);
    return new Write(Effect.note, id, content);
  }

  #take(name: string, content: Uint8Array): void {
    const fields = new WireReader(content);
    const [state, began, step] = [fields.varint() as State, fields.varint(), decodeStep(fields.bytes())];
    const standing = { state, began, step, content, since: this.#clock.now(), ending: false, attended: false };
    this.#forget(name);
    this.standings.set(name, standing);
    const [kind, amount] = costOf(standing);
    this[kind] += amount;
    this.#holdings.took(kind, amount);
    if (state === State.prepared) this.locks.prepared(step.accesses);
  }

  #forget(name: string): void {
    const standing = this.standings.get(name);
    if (standing === undefined) return;
    this.standings.delete(name);
    const [kind, amount] = costOf(standing);
    this[kind] -= amount;
  }
}

function costOf({ state, content, step }: Standing): ['prepared' | 'aborted', number] {
  if (state === State.aborted) return ['aborted', 1];
  return ['prepared', STANDING_BYTES + content.length + PART_BYTES * (step.accesses.length + step.segments.length)];
}
