import { CALL_OPTIONS, type CallOptions, checkCallOptions } from '../../proto/calls/call-options.ts';
import { InvalidArgumentError, messageOf, OutcomeUnknownError } from '../../proto/errors.ts';
import { checkTaskCall, type PluginNames, type TaskCall, type TaskResult, type TaskTarget } from '../../proto/tasks.ts';
import { unmarshal } from '../../proto/values/marshal.ts';
import type { CachePatterns } from '../cache-patterns.ts';
import { convert } from '../codec.ts';
import { codersFor } from '../formats.ts';
import { marshalEach } from '../params.ts';
import type { Session } from '../session.ts';
import type { MemberResult } from './task-api.ts';

/** What either form of `execute` may be given. */
export interface AnyExecuteOptions extends CallOptions {
  readonly all?: boolean;
  readonly member?: string;
  readonly cache?: string;
  readonly key?: unknown;
}

const EXECUTE_OPTIONS = [...CALL_OPTIONS, 'all', 'member', 'cache', 'key'];

export async function execute(
  session: Session,
  patterns: CachePatterns,
  name: string,
  params: object,
  options: AnyExecuteOptions,
): Promise<unknown> {
  checkOptions(options);
  const { all, member, cache, key, ...bounds } = options;
  const [call, target] = await convert(session, bounds, (schemas): [TaskCall, TaskTarget] => {
    const task = { name, params: marshalEach(params, schemas) };
    if (cache === undefined) return [task, member === undefined ? undefined : { member }];
    return [task, { cache, key: codersFor(patterns.optionsFor(cache).format ?? {}).key.encode(key, schemas) }];
  });
  checkTaskCall(call);
  // The task has run by then, so a failure to read its result must not be one that invites a retry.
  const read = (result: TaskResult): Promise<unknown> =>
    convert(session, bounds, (...how) => result && unmarshal(result, ...how)).catch((cause: unknown) => {
      throw new OutcomeUnknownError(`The task '${name}' has run, but its result cannot be read. ${messageOf(cause)}`, {
        cause,
      });
    });
  const { tasks } = session.backend;
  if (!all) return read(await tasks.execute(call, target, bounds));
  const outcomes = await tasks.executeOnAll(call, bounds);
  return Promise.all(
    outcomes.map(({ member, result, error }) =>
      (error ? Promise.reject(error) : read(result)).then(
        (value): MemberResult => ({ member, ok: true, value }),
        (failure): MemberResult => ({ member, ok: false, error: failure }),
      ),
    ),
  );
}

export function listPlugins(session: Session, options: AnyExecuteOptions): Promise<PluginNames> {
  checkCallOptions(options, [...CALL_OPTIONS, 'member']);
  checkOptions(options);
  const { member, ...bounds } = options;
  return session.backend.tasks.plugins(member, bounds);
}

function checkOptions(options: AnyExecuteOptions): void {
  checkCallOptions(options, EXECUTE_OPTIONS);
  const { all = false, member, cache, key } = options;
  if (typeof all !== 'boolean') throw new InvalidArgumentError("'all' must be true or false.");
  if (member !== undefined && (typeof member !== 'string' || member === '')) {
    throw new InvalidArgumentError("'member' must be the id or the name of a member.");
  }
  if (cache !== undefined && typeof cache !== 'string')
    throw new InvalidArgumentError("'cache' must be a cache's name.");
  const chosen = [all, member !== undefined, cache !== undefined].filter(Boolean);
  if (chosen.length > 1 || (cache === undefined) !== (key === undefined)) {
    throw new InvalidArgumentError("Give at most one of 'all', 'member', and 'cache' with 'key'.");
  }
}
