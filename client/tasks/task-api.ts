import type { CallOptions } from '../../proto/calls/call-options.ts';
import type { TesseraError } from '../../proto/errors.ts';
import type { Member } from '../../proto/events.ts';
import type { PluginNames } from '../../proto/tasks.ts';
import type { Grid } from '../api.ts';

export interface TaskContext {
  /** The grid as the member that runs the task sees it, so `local` and `localOnly` mean that member's entries. */
  readonly grid: Omit<Grid, 'close' | typeof Symbol.asyncDispose>;
  readonly member: Member;
  /** Aborts when the caller times out, cancels or is gone, or the member stops. Nothing else ends a task. */
  readonly signal: AbortSignal;
}

/** Code that runs on a member when a caller names it. It may return whatever a cache can hold, or nothing. */
export type Task<Params extends object = Record<string, unknown>, Result = unknown> = (
  params: Params,
  context: TaskContext,
) => Result | Promise<Result>;

/** A task runs on the node that is called, on a member given by id or name, or on the primary of a key. */
export type ExecuteOptions = CallOptions & { readonly all?: false } & (
    | { readonly member?: string; readonly cache?: undefined; readonly key?: undefined }
    | { readonly member?: undefined; readonly cache: string; readonly key: unknown }
  );

/** How a task went on one member. */
export type MemberResult<Result = unknown> =
  | { readonly member: Member; readonly ok: true; readonly value: Result }
  | { readonly member: Member; readonly ok: false; readonly error: TesseraError };

/** Calls the code that the nodes' plug-ins have registered. */
export interface Tasks {
  /**
   * Runs a task at most once. Each parameter may be whatever a cache can hold, or null. Rejects with `PluginError` if the
   * task throws, and with `OutcomeUnknownError` if it was sent but a timeout, the signal or a failure cut off the answer.
   */
  execute<Result = unknown>(name: string, params?: object, options?: ExecuteOptions): Promise<Result>;
  /** Runs it on every member that is up, and tells how it went on each, in order of name. Check each `ok`. */
  execute<Result = unknown>(
    name: string,
    params: object | undefined,
    options: CallOptions & { readonly all: true },
  ): Promise<MemberResult<Result>[]>;
  /** Names the code that a member has: by default, the node that is called. */
  plugins(options?: CallOptions & { readonly member?: string }): Promise<PluginNames>;
}
