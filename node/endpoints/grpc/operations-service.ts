import type { MessageInitShape } from '@bufbuild/protobuf';
import { OperationsService, type TollSchema } from '../../../proto/generated/tessera/grid/v1/operations_pb.ts';
import type { Toll } from '../../operations/rescue.ts';
import { type Handler, unary } from './handlers.ts';

export function operationsHandlers(): Handler[] {
  const { method } = OperationsService;
  return [
    unary(method.getStatus, (_, node) => node.status()),
    unary(method.giveUpMember, async ({ member, consent }, node) => ({
      toll: toWire(await node.rescue.giveUp(member, consent)),
    })),
    unary(method.recover, async ({ consent }, node) => ({ toll: toWire(await node.rescue.recover(consent)) })),
  ];
}

function toWire({ members, losses }: Toll): MessageInitShape<typeof TollSchema> {
  return { members, losses: losses.map(({ cache, segments }) => ({ cache, segments: [...segments] })) };
}
