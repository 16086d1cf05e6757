import { TaskService } from '../../proto/generated/tessera/grid/v1/task_pb.ts';
import { outcomeFromWire, targetToWire, taskToWire } from '../../proto/task-conversions.ts';
import { byKind, type TaskControl } from '../../proto/tasks.ts';
import type { HomeCaller } from '../home-caller.ts';

export function remoteTasks(home: HomeCaller): TaskControl {
  const { method } = TaskService;
  return {
    async execute(call, target, options) {
      const request = { task: taskToWire(call), target: targetToWire(target) };
      return (await home.call(method.execute, request, options, 'task')).result;
    },
    async executeOnAll(call, options) {
      const { outcomes } = await home.call(method.executeOnAll, { task: taskToWire(call) }, options, 'task');
      return outcomes.map(outcomeFromWire);
    },
    async plugins(member, options) {
      const names = await home.call(method.listPlugins, { member }, options);
      return byKind((kind) => names[kind]);
    },
  };
}
