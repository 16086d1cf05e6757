import type { Agreement } from '../../cluster/topology/agreement.ts';
import { isTransactional } from '../../proto/cache-settings.ts';
import { wasApplied } from '../../proto/calls/byte-cache.ts';
import { DEFAULT_TIMEOUT_MS } from '../../proto/calls/call-options.ts';
import type { Dispatcher } from '../../proto/calls/dispatcher.ts';
import { Kind, NO_BYTES, type Operation } from '../../proto/calls/operation.ts';
import type { Clock, Timer } from '../../proto/clock.ts';
import { CacheNotFoundError, InvalidArgumentError } from '../../proto/errors.ts';
import { keyNamed } from '../../proto/key-name.ts';
import { operationOn, type SegmentName } from '../../proto/transactions/step.ts';
import { cacheNamed } from '../cache/find-cache.ts';
import type { Primary } from '../replication/primary.ts';
import { type Participant, type Standing, State } from './participant.ts';
import type { Participants } from './participants.ts';

const TICK_MS = 250;
/** How long a transaction may stay prepared before its caller is taken for dead. A live one then has to try again. */
const PREPARED_MS = 3000;
/** How long a home waits to be told that a committed transaction has finished everywhere. */
const COMMITTED_MS = 5000;
/** Raising the horizon fails the commits that are older, so it is kept well behind. */
const ABORTED_MS = 60_000;
const CALL_TIMEOUT_MS = 5000;

/**
 * Ends the transactions that their callers have left: no lock and no decision stays for ever. It uses the same steps
 * as a caller does, and all are safe to repeat, so it does no harm beside a live caller or on a primary that is deposed.
 */
export class Resolver {
  readonly #participants: Participants;
  readonly #agreement: Agreement;
  readonly #connect: () => Dispatcher;
  readonly #clock: Clock;
  #dispatcher: Dispatcher | undefined;
  #timer: Timer | undefined;
  #stopped = false;

  constructor(participants: Participants, agreement: Agreement, connect: () => Dispatcher, clock: Clock) {
    this.#participants = participants;
    this.#agreement = agreement;
    this.#connect = connect;
    this.#clock = clock;
    participants.stirred.on(() => this.#tickSoon());
  }

  stop(): void {
    this.#stopped = true;
    this.#timer?.cancel();
    void this.#dispatcher?.close();
    this.#dispatcher?.abandon('the node has stopped.');
  }

  /**
   * For a home whose answer to a commit waits for a synchronous listener. The caller cannot finish the other segments
   * meanwhile, and the listener may want their keys. Resolves when their own listeners are done too, or it has failed.
   */
  finishEarly(home: Primary, id: Uint8Array): Promise<unknown> | undefined {
    const standing = home.open && !this.#stopped ? this.#participants.of(home).standingOf(id) : undefined;
    if (standing?.state !== State.committed) return undefined;
    const finish = (other: SegmentName): Promise<boolean> =>
      this.#call(operationOn(other, Kind.finish, id), DEFAULT_TIMEOUT_MS);
    // The home is in the midst of applying its log.
    return Promise.resolve().then(() => Promise.allSettled(standing.step.segments.map(finish)));
  }

  #tickSoon(): void {
    if (this.#stopped) return;
    this.#timer ??= this.#clock.after(TICK_MS, () => {
      const { busy, holdings } = this.#participants;
      // While there is no room for a decision, transactions that wait for one keep their locks.
      const abortedMs = holdings.isFull('aborted') ? PREPARED_MS : ABORTED_MS;
      for (const participant of busy) {
        if (participant.primary.open && !participant.isIdle) this.#attend(participant, abortedMs);
        else busy.delete(participant);
      }
      this.#timer = undefined;
      if (busy.size > 0) this.#tickSoon();
    });
  }

  #attend(participant: Participant, abortedMs: number): void {
    const { primary, locks, standings } = participant;
    const { segment, entries, notes } = primary.replica;
    const here = { cache: entries.cache.definition.name, segment };
    const now = this.#clock.now();
    locks.dropLapsed();
    for (const [name, standing] of standings) {
      const ageMs = now - standing.since;
      // A decision that is not committed may yet be undone.
      if (standing.attended || standing.ending || ageMs < PREPARED_MS || notes.get(name) === undefined) continue;
      const id = keyNamed(name);
      if (standing.state === State.prepared) this.#see(standing, this.#askHome(here, id, standing));
      else if (standing.state === State.committed && ageMs >= COMMITTED_MS)
        this.#see(standing, this.#finishAll(here, id, standing));
      else if (standing.state === State.aborted && ageMs >= abortedMs) this.#forgetAborted(participant, id, standing);
    }
  }

  /** Whatever fails is tried again at a later tick. */
  #see(standing: Standing, work: Promise<void>): void {
    const done = (): void => {
      standing.attended = false;
    };
    standing.attended = true;
    work.then(done, done);
  }

  async #askHome(here: SegmentName, id: Uint8Array, { began, step }: Standing): Promise<void> {
    const committed = await this.#call(operationOn(step.segments[0]!, Kind.resolve, id, NO_BYTES, began));
    await this.#call(operationOn(here, committed ? Kind.finish : Kind.abort, id));
  }

  async #finishAll(here: SegmentName, id: Uint8Array, { step }: Standing): Promise<void> {
    await Promise.all(step.segments.map((other) => this.#call(operationOn(other, Kind.finish, id))));
    await this.#call(operationOn(here, Kind.forget, NO_BYTES, id));
  }

  #forgetAborted(participant: Participant, id: Uint8Array, { began }: Standing): void {
    const { primary } = participant;
    if (this.#agreement.topology.version <= began || !primary.mayWrite()) return;
    if (participant.horizon <= began) primary.order(participant.raiseHorizon(began + 1));
    primary.order(participant.drop(id));
  }

  /** A segment that no longer exists has nothing to finish, and knows of no commit. */
  async #call(operation: Operation, timeoutMs = CALL_TIMEOUT_MS): Promise<boolean> {
    this.#dispatcher ??= this.#connect();
    try {
      return await this.#dispatcher.call(operation, wasApplied, { timeoutMs });
    } catch (error) {
      const named = cacheNamed(this.#agreement.topology, operation.cache)?.definition;
      const isGone = named === undefined || !isTransactional(named) || operation.segment >= named.segments;
      if (isGone && (error instanceof CacheNotFoundError || error instanceof InvalidArgumentError)) return false;
      throw error;
    }
  }
}
