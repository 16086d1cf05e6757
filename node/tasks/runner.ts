import type { Log, Runtime } from '../../cluster/runtime/runtime.ts';
import type { Clock } from '../../proto/clock.ts';
import { causeOf, InvalidArgumentError, LimitExceededError, NotAppliedError, PluginError } from '../../proto/errors.ts';
import type { Member } from '../../proto/events.ts';
import { limits } from '../../proto/limits.ts';
import { Signal } from '../../proto/signal.ts';
import { didYouMean } from '../../proto/suggest.ts';
import type { TaskCall, TaskResult } from '../../proto/tasks.ts';
import { waitFor } from '../../proto/wait.ts';

const CAUSE_LENGTH = 600;

/** Reads the parameters, and gives the function that starts the task. So a failure tells whether the task had begun. */
export type ByteTask = (
  params: TaskCall['params'],
) => Promise<(member: Member, signal: AbortSignal) => Promise<TaskResult>>;

/** Runs this member's tasks. */
export class TaskRunner {
  /** By name. They are all given before the node starts. */
  readonly tasks = new Map<string, ByteTask>();
  readonly #member: Member;
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #ended = new Signal();
  /** One that ignores its signal still counts, since it still takes memory and time. */
  #running = 0;
  #draining = false;

  constructor(member: Member, { clock, log }: Runtime) {
    this.#member = member;
    this.#clock = clock;
    this.#log = log;
  }

  get draining(): boolean {
    return this.#draining;
  }

  async run({ name, params }: TaskCall, signal: AbortSignal): Promise<TaskResult> {
    const here = `'${this.#member.name}'`;
    const task = this.tasks.get(name);
    if (task === undefined) {
      const advice = didYouMean(name, [...this.tasks.keys()]) || ' Start every node with the plug-in that has it.';
      throw new InvalidArgumentError(`The member ${here} has no task named '${name}'.${advice}`);
    }
    if (this.#draining) throw new NotAppliedError(`The member ${here} is stopping.`);
    if (this.#running >= limits.runningTasks) {
      throw new LimitExceededError(
        `The member ${here} is running ${this.#running} tasks, which is the limit. '${name}' was not started.`,
      );
    }
    this.#running++;
    try {
      const start = await task(params);
      if (signal.aborted) throw new NotAppliedError('The caller has gone.');
      // Whatever the task throws, even a NotAppliedError of one of its own calls, must not invite a retry.
      return await start(this.#member, signal)
        .then(checked)
        .catch((error: unknown) => {
          if (!signal.aborted) this.#logFailure(name, error);
          throw new PluginError(`The task '${name}' failed on ${here}: ${causeOf(error).slice(0, CAUSE_LENGTH)}`);
        });
    } finally {
      this.#running--;
      this.#ended.emit();
    }
  }

  /** Starts no more, and gives those that are running some time to end. Only the first call waits. */
  async drain(timeoutMs: number): Promise<void> {
    if (this.#draining) return;
    this.#draining = true;
    await waitFor(this.#clock, this.#ended, () => this.#running === 0, timeoutMs);
  }

  /** The logger marks an error and reads all its properties, which not everything that a task throws will bear. */
  #logFailure(task: string, error: unknown): void {
    try {
      this.#log.warn({ task, err: error }, 'A task failed');
    } catch {
      this.#log.warn({ task, cause: causeOf(error) }, 'A task failed');
    }
  }
}

function checked(result: TaskResult): TaskResult {
  if (result === undefined || result.length <= limits.taskResultBytes) return result;
  throw new LimitExceededError(`Its result takes ${result.length} bytes; the limit is ${limits.taskResultBytes}.`);
}
