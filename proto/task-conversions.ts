// Between task.proto's messages and the types that the rest of the code uses.
import type { MessageInitShape } from '@bufbuild/protobuf';
import { memberFromWire } from './conversions.ts';
import { errorFromCode, InvalidArgumentError } from './errors.ts';
import type * as wire from './generated/tessera/grid/v1/task_pb.ts';
import type { TaskCall, TaskOutcome, TaskTarget } from './tasks.ts';

export function taskToWire({ name, params }: TaskCall): MessageInitShape<typeof wire.TaskSchema> {
  return { name, parameters: Array.from(params, ([parameter, value]) => ({ name: parameter, value })) };
}

export function taskFromWire(task: wire.Task | undefined): TaskCall {
  const { name = '', parameters = [] } = task ?? {};
  const params = new Map(parameters.map((parameter) => [parameter.name, parameter.value]));
  if (params.size < parameters.length) throw new InvalidArgumentError('A parameter is given more than once.');
  return { name, params };
}

export function targetToWire(target: TaskTarget): MessageInitShape<typeof wire.ExecuteRequestSchema>['target'] {
  if (target === undefined) return undefined;
  return 'member' in target ? { case: 'member', value: target.member } : { case: 'owner', value: target };
}

export function targetFromWire(target: wire.ExecuteRequest['target']): TaskTarget {
  return target.case === 'member' ? { member: target.value } : target.value;
}

export function outcomeToWire({ member, result, error }: TaskOutcome): MessageInitShape<typeof wire.TaskOutcomeSchema> {
  return { member, result, errorCode: error?.code, errorMessage: error?.message };
}

export function outcomeFromWire({ member, result, errorCode, errorMessage }: wire.TaskOutcome): TaskOutcome {
  const error = errorCode === '' ? undefined : errorFromCode(errorCode, errorMessage);
  return { member: memberFromWire(member!), result, error };
}
