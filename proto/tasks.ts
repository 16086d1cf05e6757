import type { CallOptions } from './calls/call-options.ts';
import { InvalidArgumentError, LimitExceededError, type TesseraError } from './errors.ts';
import type { Member } from './events.ts';
import { limits } from './limits.ts';

/** What a plug-in may export. */
export const PLUGIN_KINDS = [
  'tasks',
  'computeFunctions',
  'filters',
  'converters',
  'analyzers',
  'keyTransformers',
  'stores',
] as const;

export type PluginKind = (typeof PLUGIN_KINDS)[number];

/** The names of the code that one member has, each list in order. */
export type PluginNames = { readonly [Kind in PluginKind]: readonly string[] };

export function byKind<T>(make: (kind: PluginKind) => T): Record<PluginKind, T> {
  return Object.fromEntries(PLUGIN_KINDS.map((kind) => [kind, make(kind)])) as Record<PluginKind, T>;
}

export interface TaskCall {
  readonly name: string;
  /** Each as a WrappedMessage; zero bytes for null. */
  readonly params: ReadonlyMap<string, Uint8Array>;
}

/** A WrappedMessage; zero bytes for null, and undefined if the task returned nothing. */
export type TaskResult = Uint8Array | undefined;

/** A member's id or name, a key's primary, or the node that is called. */
export type TaskTarget = { readonly member: string } | { readonly cache: string; readonly key: Uint8Array } | undefined;

export interface TaskOutcome {
  readonly member: Member;
  readonly result?: TaskResult;
  readonly error?: TesseraError;
}

/** Runs tasks. `NotAppliedError` says that one was not started, and after no other error may it be sent again. */
export interface TaskControl {
  execute(call: TaskCall, target: TaskTarget, options?: CallOptions): Promise<TaskResult>;
  /** Has an outcome for each member that was up when it began, in order of name. */
  executeOnAll(call: TaskCall, options?: CallOptions): Promise<TaskOutcome[]>;
  plugins(member: string | undefined, options?: CallOptions): Promise<PluginNames>;
}

export function checkTaskCall({ name, params }: TaskCall): void {
  if (typeof name !== 'string' || name === '' || name.length > limits.functionNameLength) {
    throw new InvalidArgumentError(`A task's name is a string of 1 to ${limits.functionNameLength} characters.`);
  }
  if (params.size > limits.taskParameters) {
    throw new LimitExceededError(`A task takes at most ${limits.taskParameters} parameters, not ${params.size}.`);
  }
  let bytes = 0;
  for (const [parameter, value] of params) bytes += parameter.length + value.length;
  if (bytes > limits.taskParameterBytes) {
    throw new LimitExceededError(
      `The parameters of '${name}' take ${bytes} bytes; the limit is ${limits.taskParameterBytes}. Pass large data in a cache.`,
    );
  }
}
