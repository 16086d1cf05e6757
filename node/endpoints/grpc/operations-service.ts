import type { MessageInitShape } from '@bufbuild/protobuf';
import { OperationsService, type TollSchema } from '../../../proto/generated/tessera/grid/v1/operations_pb.ts';
import type { Node } from '../../node.ts';
import type { Toll } from '../../operations/rescue.ts';
import { statusOf } from '../../operations/status.ts';
import { type Handler, unary } from './handlers.ts';

export function operationsHandlers(node: Node): Handler[] {
  const { method } = OperationsService;
  return [
    unary(method.getStatus, async () => statusOf(node.cluster, await node.health())),
    unary(method.giveUpMember, async ({ member, consent }) => ({
      toll: toWire(await node.rescue.giveUp(member, consent)),
    })),
    unary(method.recover, async ({ consent }) => ({ toll: toWire(await node.rescue.recover(consent)) })),
  ];
}

function toWire({ members, losses }: Toll): MessageInitShape<typeof TollSchema> {
  return { members, losses: losses.map(({ cache, segments }) => ({ cache, segments: [...segments] })) };
}
