import { NO_BYTES } from '../../../proto/calls/operation.ts';
import { InvalidArgumentError, messageOf, OutcomeUnknownError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import { checkChoice } from '../../../proto/options.ts';
import type { TaskCall, TaskOutcome, TaskResult, TaskTarget } from '../../../proto/tasks.ts';
import { printJson } from '../../../proto/values/exact-json.ts';
import { fromJson, toPlainJson } from '../../../proto/values/json.ts';
import { type Answer, type Call, checkBoolean, json } from './call.ts';
import { encodeWithSchemas, schemasToShow } from './current-schemas.ts';
import { quoted } from './failures.ts';
import type { Keys } from './keys.ts';
import { JSON_TYPE } from './media-type.ts';
import type { Route } from './routing.ts';

const TASKS = '/rest/v2/tasks';
const PARAMETER = 'param.';

export function taskRoutes(keys: Keys): Route[] {
  async function list(call: Call): Promise<Answer> {
    // Infinispan has tasks of its own, which `user` leaves out.
    checkChoice(call.parameter('type') ?? 'user', 'type', ['user']);
    const { tasks } = await call.node.tasks.plugins(undefined);
    return json(tasks.map((name) => ({ name, type: 'plugin', parameters: [], execution_mode: 'ONE_NODE' })));
  }

  async function execute(call: Call): Promise<Answer> {
    const task = { name: call.variable('task'), params: await paramsOf(call) };
    const options = { timeoutMs: call.wholeNumber('timeout_ms', 1, limits.timeoutMs), signal: call.untilDisconnect() };
    const all = checkBoolean(call.parameter('all') ?? false, 'all');
    const target = await targetOf(call, all);
    call.takeAnyTime();
    const body = all
      ? `[${await Promise.all((await call.node.tasks.executeOnAll(task, options)).map((it) => outcomeJson(call, it)))}]`
      : await resultJson(call, await call.node.tasks.execute(task, target, options));
    return { status: 200, type: JSON_TYPE, body };
  }

  function paramsOf(call: Call): Promise<TaskCall['params']> {
    const given = new Map(Object.entries(call.document()));
    for (const parameter of call.parameterNames.filter((name) => name.startsWith(PARAMETER))) {
      const name = parameter.slice(PARAMETER.length);
      if (given.has(name)) throw new InvalidArgumentError(`${quoted(name)} is both in the URL and in the body.`);
      given.set(name, call.parameter(parameter));
    }
    return encodeWithSchemas(call.node, (schemas) => {
      const encode = (value: unknown): Uint8Array => (value === null ? NO_BYTES : fromJson(printJson(value), schemas));
      return new Map(Array.from(given, ([name, value]) => [name, encode(value)]));
    });
  }

  async function targetOf(call: Call, all: boolean): Promise<TaskTarget> {
    const [member, cache, key] = ['member', 'cache', 'key'].map((name) => call.parameter(name));
    const chosen = [all, member !== undefined, cache !== undefined].filter(Boolean);
    if (chosen.length > 1 || (cache === undefined) !== (key === undefined)) {
      throw new InvalidArgumentError("Give at most one of 'all', 'member', and 'cache' with 'key'.");
    }
    if (member !== undefined) return { member };
    return cache === undefined ? undefined : { cache, key: await keys.read(call, key!) };
  }

  /** The task has run, so a failure here must not be one that invites a retry. */
  async function resultJson(call: Call, result: TaskResult): Promise<string> {
    try {
      return result?.length ? toPlainJson(result, await schemasToShow(call.node, [result])) : 'null';
    } catch (error) {
      throw new OutcomeUnknownError(`The task has run, but its result cannot be shown. ${messageOf(error)}`);
    }
  }

  async function outcomeJson(call: Call, { member, result, error }: TaskOutcome): Promise<string> {
    if (error) return JSON.stringify({ member, ok: false, error: { code: error.code, message: error.message } });
    return resultJson(call, result).then(
      (value) => `{"member":${JSON.stringify(member)},"ok":true,"value":${value}}`,
      (failure: OutcomeUnknownError) => outcomeJson(call, { member, error: failure }),
    );
  }

  const parameters = [`${PARAMETER}*`, 'member', 'cache', 'key', 'all', 'timeout_ms'];
  return [
    { method: 'GET', path: TASKS, parameters: ['type'], handle: list },
    { method: 'POST', path: `${TASKS}/:task`, action: 'exec', parameters, handle: execute },
  ];
}
