import type { ContinuousRequest, ResultBatch } from '../../proto/continuous.ts';
import { continuousToWire, resultsFromWire } from '../../proto/continuous-conversions.ts';
import { ContinuousQueryResponseSchema, ListenService } from '../../proto/generated/tessera/grid/v1/listen_pb.ts';
import { decode } from '../../proto/grpc/methods.ts';
import type { EventStream } from '../../proto/listening.ts';
import { HomeCall } from '../events/home-call.ts';
import type { NodeConnection } from '../node-connection.ts';
import type { Pool } from '../pool.ts';

/** One ContinuousQuery call to the home node. */
export function remoteResults(
  pool: Pool<NodeConnection>,
  cache: string,
  request: ContinuousRequest,
): EventStream<ResultBatch> {
  const home = new HomeCall(pool, (connection) =>
    connection.stream(ListenService.method.continuousQuery, continuousToWire(cache, request)),
  );
  return {
    next: async () => resultsFromWire(decode(ContinuousQueryResponseSchema, await home.read())),
    close: () => home.close(),
  };
}
