/** What may wait behind busy keys while turns are free for others. A task counts for its bytes and this much more. */
const MAX_BYTES = 4 * 1024 * 1024;
const TASK_OVERHEAD_BYTES = 1024;

/** The line of the tasks that are about no one key. No key has this name. */
export const NO_KEY = '';

interface Task {
  readonly run: () => Promise<void>;
  readonly bytes: number;
}

/** Runs tasks side by side up to a limit, but those of one key one after another, in the order they were added. */
export class KeyedQueue {
  readonly #concurrency: number;
  /** The unfinished tasks of each key, of which the first may be running. */
  readonly #tasks = new Map<string, Task[]>();
  /** Keys whose first task waits for its turn. */
  readonly #runnable = new Set<string>();
  #running = 0;
  #bytes = 0;
  #wake: (() => void) | undefined;

  constructor(concurrency: number) {
    this.#concurrency = concurrency;
  }

  /** What the unfinished tasks count for. */
  get bytes(): number {
    return this.#bytes;
  }

  /** The task must not reject. */
  add(key: string, bytes: number, run: Task['run']): void {
    const task = { run, bytes: bytes + TASK_OVERHEAD_BYTES };
    const tasks = this.#tasks.get(key);
    this.#bytes += task.bytes;
    if (tasks) {
      tasks.push(task);
    } else {
      this.#tasks.set(key, [task]);
      this.#runnable.add(key);
      this.#start();
    }
  }

  /** Resolves when more tasks would be of use: a turn is free, and not too many wait behind their keys. */
  hungry(): Promise<void> {
    return this.#until(() => this.#running < this.#concurrency && this.#bytes < MAX_BYTES);
  }

  idle(): Promise<void> {
    return this.#until(() => this.#bytes === 0);
  }

  /** One waiter at a time. */
  async #until(condition: () => boolean): Promise<void> {
    while (!condition()) await new Promise<void>((resolve) => (this.#wake = resolve));
  }

  #start(): void {
    for (const key of this.#runnable) {
      if (this.#running >= this.#concurrency) return;
      this.#runnable.delete(key);
      this.#running++;
      void this.#run(key, this.#tasks.get(key)!);
    }
  }

  async #run(key: string, tasks: Task[]): Promise<void> {
    await tasks[0]!.run();
    this.#bytes -= tasks.shift()!.bytes;
    this.#running--;
    if (tasks.length === 0) this.#tasks.delete(key);
    else this.#runnable.add(key);
    this.#start();
    this.#wake?.();
  }
}
