import type { Clock, Monotonic } from '../../proto/clock.ts';

/** Work is counted in small operations. This many take 10 to 20 ms. */
const MOST_WORK = 4096;
/** On a node that is short of CPU, or busy with what other members send, a turn's worth shrinks until turns are this short. */
const LONG_TURN_MS = 50;
const LEAST_WORK = 128;
/** A request with a stream or a header of its own. */
export const CALL_WORK = 32;
export const BYTES_PER_WORK = 512;
/** A connection that has done less than this lately goes before the others. */
const MODEST_WORK = 1024;

/**
 * Keeps all clients together from holding the event loop, so that gossip, Raft and replication have theirs on time. Work
 * goes ahead at once until a turn's worth is done. Then the connections that have more take turns.
 */
export class Turns {
  readonly #clock: Clock;
  readonly #tasks = new Map<object, (() => void)[]>();
  readonly #modest = new Set<object>();
  readonly #greedy = new Set<object>();
  readonly #used = new Map<object, number>();
  #workPerTurn = MOST_WORK;
  #left = MOST_WORK;
  #scheduled = false;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Whether work may go ahead without waiting. */
  get open(): boolean {
    return this.#left > 0 && this.#tasks.size === 0;
  }

  spend(work: number): void {
    this.#left -= work;
  }

  /** The task must `spend` what it does. */
  wait(owner: object, task: () => void): void {
    const tasks = this.#tasks.get(owner);
    if (tasks) {
      tasks.push(task);
    } else {
      this.#tasks.set(owner, [task]);
      this.#lineUp(owner);
    }
    if (!this.#scheduled) this.#runSoon(this.#clock.now());
  }

  waitingOf(owner: object): number {
    return this.#tasks.get(owner)?.length ?? 0;
  }

  forgetUse(): void {
    this.#used.clear();
  }

  #lineUp(owner: object): void {
    ((this.#used.get(owner) ?? 0) < MODEST_WORK ? this.#modest : this.#greedy).add(owner);
  }

  /** `since` is when the present turn's work began. */
  #runSoon(since: Monotonic): void {
    this.#scheduled = true;
    this.#clock.nextTurn(() => {
      const now = this.#clock.now();
      const fitting = this.#workPerTurn * (now - since > LONG_TURN_MS ? 0.5 : 1.125);
      this.#left = this.#workPerTurn = Math.min(Math.max(fitting, LEAST_WORK), MOST_WORK);
      // Enough modest connections would otherwise keep the greedy waiting for ever.
      this.#serve(this.#modest, this.#workPerTurn / 2);
      this.#serve(this.#greedy, 0);
      this.#serve(this.#modest, 0);
      this.#scheduled = false;
      if (this.#tasks.size > 0) this.#runSoon(now);
    });
  }

  #serve(line: Set<object>, leaving: number): void {
    for (const owner of line) {
      if (this.#left <= leaving) return;
      line.delete(owner);
      const tasks = this.#tasks.get(owner)!;
      const before = this.#left--;
      tasks.shift()!();
      this.#used.set(owner, (this.#used.get(owner) ?? 0) + before - this.#left);
      if (tasks.length > 0) this.#lineUp(owner);
      else this.#tasks.delete(owner);
    }
  }
}
