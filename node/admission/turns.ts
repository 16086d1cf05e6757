import type { Clock } from '../../proto/clock.ts';

/** Work is counted in small operations. This many take 10 to 20 ms. */
const WORK_PER_TURN = 4096;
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
  #left = WORK_PER_TURN;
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
    this.#runSoon();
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

  #runSoon(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    this.#clock.nextTurn(() => {
      this.#scheduled = false;
      this.#left = WORK_PER_TURN;
      // Enough modest connections would otherwise keep the greedy waiting for ever.
      this.#serve(this.#modest, WORK_PER_TURN / 2);
      this.#serve(this.#greedy, 0);
      this.#serve(this.#modest, 0);
      if (this.#tasks.size > 0) this.#runSoon();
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
