import { randomUUID } from 'node:crypto';
import type { DescMessage, MessageInitShape, MessageShape } from '@bufbuild/protobuf';
import type { Control } from '../proto/control.ts';
import { statisticsFromWire, statusFromWire } from '../proto/conversions.ts';
import { AdminService } from '../proto/generated/tessera/grid/v1/admin_pb.ts';
import type { Method } from '../proto/grpc/methods.ts';

export type Call = <I extends DescMessage, O extends DescMessage>(
  method: Method<I, O>,
  request: MessageInitShape<I>,
) => Promise<MessageShape<O>>;

export function remoteControl(call: Call): Control {
  const { method } = AdminService;
  return {
    self: undefined,
    status: async (cache, member) => statusFromWire((await call(method.getCacheStatus, { cache, member })).status),
    stop: async (cache, member) => void (await call(method.stopCache, { cache, member, requestId: randomUUID() })),
    start: async (cache, member) => void (await call(method.startCache, { cache, member, requestId: randomUUID() })),
    statistics: async (cache) => statisticsFromWire(await call(method.getCacheStatistics, { cache })),
    shutDownCluster: async () => void (await call(method.shutDownCluster, { requestId: randomUUID() })),
  };
}
