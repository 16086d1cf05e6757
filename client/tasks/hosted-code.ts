import { AsyncLocalStorage } from 'node:async_hooks';
import type { Backend } from '../../proto/backend.ts';
import type { ByteFunction } from '../../proto/calls/compute-call.ts';
import { NO_BYTES } from '../../proto/calls/operation.ts';
import { InvalidArgumentError, messageOf } from '../../proto/errors.ts';
import type { Member } from '../../proto/events.ts';
import type { TaskCall, TaskResult } from '../../proto/tasks.ts';
import { marshal, unmarshal } from '../../proto/values/marshal.ts';
import { convert } from '../codec.ts';
import { computeOf } from '../compute.ts';
import type { ComputeFunction } from '../compute-api.ts';
import { converterOf, type EventFunction, filterOf } from '../events/named-functions.ts';
import { Session } from '../session.ts';
import { TypedGrid } from '../typed-grid.ts';
import type { Task } from './task-api.ts';

type Start = (member: Member, signal: AbortSignal) => Promise<TaskResult>;

/** The one grid that a node's tasks share. */
class TaskGrid extends TypedGrid {
  override async close(): Promise<void> {
    throw new InvalidArgumentError("A task cannot close its grid, which is the node's own.");
  }

  release(): Promise<void> {
    return super.close();
  }
}

/** Gives plug-ins' functions natural values and a typed grid, over the node that hosts them. */
export class HostedCode {
  readonly #session: Session;
  readonly #grid: TaskGrid;
  /** The turn that brings a call may carry the transaction of any caller in this process. This context has none. */
  readonly #detached = AsyncLocalStorage.snapshot();

  constructor(backend: Backend) {
    // The node ends itself.
    this.#session = new Session(backend, { drain: async () => {}, close: async () => {} });
    this.#grid = new TaskGrid(this.#session);
  }

  task(task: Task): (params: TaskCall['params']) => Promise<Start> {
    const grid = this.#grid;
    return async (marshalled) => {
      const params = await convert(this.#session, undefined, (...how) =>
        Object.fromEntries(Array.from(marshalled, ([name, bytes]) => [name, unmarshal(bytes, ...how)])),
      );
      return (member, signal) =>
        this.#detached(async () => {
          // A batch attaches itself to the context that it is started in, so each task needs one of its own.
          await Promise.resolve();
          return this.#marshal(await task(params, { grid, member, signal }));
        });
    };
  }

  compute(name: string, compute: ComputeFunction<unknown, unknown>): ByteFunction {
    return computeOf(this.#session.backend, name, compute, this.#detached);
  }

  filter(filter: EventFunction<unknown, unknown>): ReturnType<typeof filterOf> {
    return filterOf(this.#session.backend, filter);
  }

  converter(converter: EventFunction<unknown, unknown>): ReturnType<typeof converterOf> {
    return converterOf(this.#session.backend, converter);
  }

  /** It does not wait, since a task that ignores its signal may never end. */
  close(): void {
    void this.#grid.release();
  }

  async #marshal(result: unknown): Promise<TaskResult> {
    if (result === undefined) return undefined;
    if (result === null) return NO_BYTES;
    return convert(this.#session, undefined, (schemas) => marshal(result, schemas)).catch((cause: unknown) => {
      throw new InvalidArgumentError(`Its result cannot be sent. ${messageOf(cause)}`, { cause });
    });
  }
}
