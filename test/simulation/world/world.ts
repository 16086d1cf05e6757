import { createHash } from 'node:crypto';
import { Agenda, type Appointment } from './agenda.ts';
import { SimulatedDisk } from './disk.ts';
import { Internet } from './internet.ts';
import { SimulatedProcess } from './process.ts';
import { SeededRandom } from './random.ts';

/** A tick scheduled from a microtask runs only when no microtask is left. */
const microtasksDone = () => new Promise<void>((resolve) => process.nextTick(resolve));

/** Simulated time, hosts and network. The same seed and the same calls give the same run. */
export class World {
  /** True time in milliseconds, which no process can read. */
  now = 0;
  readonly random: SeededRandom;
  readonly internet: Internet;
  /** How wrong each host's wall clock is. It stays so across restarts. */
  readonly wallOffsetsMs = new Map<string, number>();
  /** Receives each line of the trace: logs and faults. */
  onTrace: ((line: string) => void) | undefined = process.env.TRACE ? console.log : undefined;
  readonly #agenda = new Agenda();
  readonly #digest = createHash('sha256');
  readonly #realWork: Promise<unknown>[] = [];
  #failure: { error: unknown } | undefined;

  constructor(seed: number) {
    this.random = new SeededRandom(seed);
    this.internet = new Internet(this);
  }

  /** Starts a process on a host. Give it the disk of an earlier process to restart that one. */
  spawn(host: string, disk = new SimulatedDisk()): SimulatedProcess {
    return new SimulatedProcess(this, host, disk);
  }

  schedule(delayMs: number, run: () => void): Appointment {
    return this.#agenda.add(this.now + delayMs, run);
  }

  trace(who: string, what: string): void {
    const line = `${this.now.toFixed(3).padStart(11)} ${who} ${what}`;
    this.#digest.update(line);
    this.onTrace?.(line);
  }

  /** Fails the run from anywhere, even from code whose exceptions the product would catch. */
  fail(error: unknown): void {
    this.#failure ??= { error };
  }

  /** Lets no simulated time pass until some real work has ended, such as the loading of a module. */
  standStillFor(work: Promise<unknown>): void {
    this.#realWork.push(work);
  }

  /** A hash of the trace so far. */
  digest(): string {
    return this.#digest.copy().digest('hex').slice(0, 16);
  }

  async run(durationMs: number): Promise<void> {
    await this.#advance(durationMs, () => false);
  }

  /** Runs until the condition holds, and fails if that takes longer than `withinMs`. */
  async until(condition: () => unknown, withinMs = 60_000): Promise<void> {
    if (!(await this.#advance(withinMs, condition))) throw new Error(`Not so within ${withinMs} ms: ${condition}`);
  }

  /** Runs until the check no longer throws. It is made only now and then, so it may be costly. */
  async eventually(check: () => void, withinMs: number): Promise<void> {
    for (const deadline = this.now + withinMs; ; await this.run(200)) {
      try {
        return check();
      } catch (error) {
        if (this.now >= deadline) throw error;
      }
    }
  }

  /** Runs until the promise settles. */
  async settle<T>(promise: Promise<T>, withinMs = 120_000): Promise<T> {
    let settled = false;
    const mark = () => {
      settled = true;
    };
    promise.then(mark, mark);
    await this.until(() => settled, withinMs);
    return promise;
  }

  async #advance(durationMs: number, condition: () => unknown): Promise<boolean> {
    const end = this.now + durationMs;
    await Promise.resolve();
    await microtasksDone();
    while (this.#realWork.length > 0 || !condition()) {
      if (this.#realWork.length > 0) {
        await this.#realWork.shift();
        await microtasksDone();
        continue;
      }
      const next = this.#agenda.takeDue(end);
      if (next === undefined) {
        this.now = end;
        return false;
      }
      if (next.run === undefined) continue;
      this.now = next.at;
      next.run();
      await microtasksDone();
      if (this.#failure) throw this.#failure.error;
    }
    return true;
  }
}
