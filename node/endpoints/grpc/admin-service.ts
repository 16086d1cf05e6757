import { settingsFromWire } from '../../../proto/cache-conversions.ts';
import { eventToWire, statisticsToWire, statusToWire } from '../../../proto/conversions.ts';
import { InvalidArgumentError, LimitExceededError, type TesseraError } from '../../../proto/errors.ts';
import type { GridEvent } from '../../../proto/events.ts';
import { AdminService } from '../../../proto/generated/tessera/grid/v1/admin_pb.ts';
import { type Handler, streaming, unary } from './handlers.ts';
import type { TopologyFeed } from './topology-feed.ts';

const MAX_UNREAD_EVENTS = 1024;

export function adminHandlers(topology: TopologyFeed): Handler[] {
  const { method } = AdminService;
  return [
    unary(method.getTopology, async (_, node) => {
      await node.catchUp();
      return { topology: topology.describe() };
    }),
    unary(method.createCache, async ({ cache, ifAbsent, requestId }, node) => {
      if (cache === undefined) throw new InvalidArgumentError("The request has no 'cache'.");
      await node.createCache(cache.name, settingsFromWire(cache), ifAbsent, requestId);
      return { topologyVersion: BigInt(topology.version) };
    }),
    unary(method.dropCache, async ({ name, requestId }, node) => ({ dropped: await node.dropCache(name, requestId) })),
    unary(method.getCacheStatus, async ({ cache, member }, { control }) => ({
      status: statusToWire(await control.status(cache, member)),
    })),
    unary(method.stopCache, ({ cache, member, requestId }, { control }) =>
      control.stop(cache, member, requestId).then(() => ({})),
    ),
    unary(method.startCache, ({ cache, member, requestId }, { control }) =>
      control.start(cache, member, requestId).then(() => ({})),
    ),
    unary(method.getCacheStatistics, async ({ cache }, { control }) =>
      statisticsToWire(await control.statistics(cache)),
    ),
    unary(method.shutDownCluster, ({ requestId }, { control }) => control.shutDownCluster(requestId).then(() => ({}))),
    unary(method.listSchemas, async (_, node) => {
      const { texts, version } = await node.schemaTexts();
      return { schemas: texts.map(([name, text]) => ({ name, text })), version: BigInt(version) };
    }),
    unary(method.registerSchema, async ({ schema, force, requestId }, node) => {
      if (schema === undefined) throw new InvalidArgumentError("The request has no 'schema'.");
      await node.registerSchema(schema.name, schema.text, force, requestId);
      return {};
    }),
    unary(method.removeSchema, async ({ name, requestId }, node) => ({
      removed: await node.removeSchema(name, requestId),
    })),
    streaming(method.watchEvents, async function* (_, node, { signal }, ticket) {
      ticket.claim('watchers');
      const unread: GridEvent[] = [];
      let wake = (): void => {};
      let loss: TesseraError | undefined;
      const heard = (event: GridEvent): void => {
        if (unread.length <= MAX_UNREAD_EVENTS) unread.push(event);
        wake();
      };
      const unsubscribe = await node.watch(heard, (error) => {
        loss = error;
        wake();
      });
      signal.addEventListener('abort', () => wake());
      try {
        yield {};
        while (!signal.aborted) {
          if (loss) throw loss;
          if (unread.length > MAX_UNREAD_EVENTS) throw new LimitExceededError('The watcher has fallen too far behind.');
          if (unread.length > 0) yield eventToWire(unread.shift()!);
          else await new Promise<void>((resolve) => (wake = resolve));
        }
      } finally {
        unsubscribe();
      }
    }),
  ];
}
