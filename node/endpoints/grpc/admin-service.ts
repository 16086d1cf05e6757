import { settingsFromWire } from '../../../proto/cache-conversions.ts';
import { eventToWire, statisticsToWire, statusToWire } from '../../../proto/conversions.ts';
import { InvalidArgumentError, LimitExceededError } from '../../../proto/errors.ts';
import type { GridEvent } from '../../../proto/events.ts';
import { AdminService } from '../../../proto/generated/tessera/grid/v1/admin_pb.ts';
import { CATCH_UP_MS } from '../../cache/find-cache.ts';
import type { Node } from '../../node.ts';
import { type Handler, streaming, unary } from './handlers.ts';
import type { TopologyFeed } from './topology-feed.ts';

const MAX_UNREAD_EVENTS = 1024;

export function adminHandlers(node: Node, topology: TopologyFeed): Handler[] {
  const { method } = AdminService;
  const { agreement } = node.cluster;
  const { control } = node;
  return [
    unary(method.getTopology, async () => {
      await agreement.catchUp(CATCH_UP_MS);
      return { topology: topology.describe() };
    }),
    unary(method.createCache, async ({ cache, ifAbsent, requestId }) => {
      if (cache === undefined) throw new InvalidArgumentError("The request has no 'cache'.");
      await node.createCache(cache.name, settingsFromWire(cache), ifAbsent, requestId);
      return { topologyVersion: BigInt(topology.version) };
    }),
    unary(method.dropCache, async ({ name, requestId }) => ({ dropped: await node.dropCache(name, requestId) })),
    unary(method.getCacheStatus, async ({ cache, member }) => ({
      status: statusToWire(await control.status(cache, member)),
    })),
    unary(method.stopCache, ({ cache, member, requestId }) => control.stop(cache, member, requestId).then(() => ({}))),
    unary(method.startCache, ({ cache, member, requestId }) =>
      control.start(cache, member, requestId).then(() => ({})),
    ),
    unary(method.getCacheStatistics, async ({ cache }) => statisticsToWire(await control.statistics(cache))),
    unary(method.shutDownCluster, ({ requestId }) => control.shutDownCluster(requestId).then(() => ({}))),
    unary(method.listSchemas, async () => {
      await agreement.catchUp(CATCH_UP_MS);
      const { schemas, schemasVersion } = agreement.topology;
      return { schemas: schemas.map(([name, text]) => ({ name, text })), version: BigInt(schemasVersion) };
    }),
    unary(method.registerSchema, async ({ schema, force, requestId }) => {
      if (schema === undefined) throw new InvalidArgumentError("The request has no 'schema'.");
      await node.registerSchema(schema.name, schema.text, force, requestId);
      return {};
    }),
    unary(method.removeSchema, async ({ name, requestId }) => ({ removed: await node.removeSchema(name, requestId) })),
    streaming(method.watchEvents, async function* (_, { signal }) {
      const unread: GridEvent[] = [];
      let wake = (): void => {};
      const unsubscribe = await node.watch((event) => {
        if (unread.length <= MAX_UNREAD_EVENTS) unread.push(event);
        wake();
      });
      signal.addEventListener('abort', () => wake());
      try {
        yield {};
        while (!signal.aborted) {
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
