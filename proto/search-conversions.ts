import type { MessageInitShape } from '@bufbuild/protobuf';
import type * as wire from './generated/tessera/grid/v1/search_pb.ts';
import {
  type IndexStatistics,
  type QueryStatistics,
  type QueryTimes,
  type ReindexProgress,
  type SearchStatistics,
  searchStatisticsOf,
} from './search-statistics.ts';

// Between search.proto's messages and the types that the rest of the code uses.

export function searchStatisticsToWire({
  members,
}: SearchStatistics): MessageInitShape<typeof wire.GetSearchStatisticsResponseSchema> {
  return {
    members: mapValues(members, ({ queries, index }) => ({
      queries: queriesToWire(queries),
      index: index && indexToWire(index),
    })),
  };
}

export function searchStatisticsFromWire({ members }: wire.GetSearchStatisticsResponse): SearchStatistics {
  return searchStatisticsOf(
    mapValues(members, ({ queries, index }) => ({
      queries: queriesFromWire(queries!),
      index: index && indexFromWire(index),
    })),
  );
}

export function progressToWire({ done, total }: ReindexProgress): MessageInitShape<typeof wire.ReindexProgressSchema> {
  return { done: BigInt(done), total: BigInt(total) };
}

export function progressFromWire({ done, total }: wire.ReindexProgress): ReindexProgress {
  return { done: Number(done), total: Number(total) };
}

function queriesToWire({ failed, ...kinds }: QueryStatistics): MessageInitShape<typeof wire.QueryStatisticsSchema> {
  return { ...mapValues(kinds, (times) => ({ ...times, count: BigInt(times.count) })), failed: BigInt(failed) };
}

function queriesFromWire({ indexed, hybrid, scanned, failed }: wire.QueryStatistics): QueryStatistics {
  return {
    indexed: timesFromWire(indexed!),
    hybrid: timesFromWire(hybrid!),
    scanned: timesFromWire(scanned!),
    failed: Number(failed),
  };
}

function timesFromWire({ count, totalMs, maxMs, slowest }: wire.QueryTimes): QueryTimes {
  return { count: Number(count), totalMs, maxMs, slowest };
}

function indexToWire(index: IndexStatistics): MessageInitShape<typeof wire.IndexStatisticsSchema> {
  return {
    entries: mapValues(index.entries, BigInt),
    backlog: BigInt(index.backlog),
    bytes: BigInt(Math.round(index.bytes)),
    failures: BigInt(index.failures),
    reindexing: index.reindexing && progressToWire(index.reindexing),
  };
}

function indexFromWire(index: wire.IndexStatistics): IndexStatistics {
  return {
    entries: mapValues(index.entries, Number),
    backlog: Number(index.backlog),
    bytes: Number(index.bytes),
    failures: Number(index.failures),
    reindexing: index.reindexing && progressFromWire(index.reindexing),
  };
}

function mapValues<From, To>(record: Readonly<Record<string, From>>, convert: (value: From) => To): Record<string, To> {
  return Object.fromEntries(Object.entries(record).map(([name, value]) => [name, convert(value)]));
}
