import { TaskService } from '../../../proto/generated/tessera/grid/v1/task_pb.ts';
import { outcomeToWire, targetFromWire, taskFromWire } from '../../../proto/task-conversions.ts';
import { byKind } from '../../../proto/tasks.ts';
import { type Handler, unary } from './handlers.ts';

export function taskHandlers(): Handler[] {
  const { method } = TaskService;
  return [
    unary(method.execute, async ({ task, target }, { tasks }, context) => ({
      result: await tasks.execute(taskFromWire(task), targetFromWire(target), context),
    })),
    unary(method.executeOnAll, async ({ task }, { tasks }, context) => ({
      outcomes: (await tasks.executeOnAll(taskFromWire(task), context)).map(outcomeToWire),
    })),
    unary(method.listPlugins, async ({ member }, { tasks }, context) => {
      const names = await tasks.plugins(member || undefined, context);
      return byKind((kind) => [...names[kind]]);
    }),
  ];
}
