import { SearchService } from '../../../proto/generated/tessera/grid/v1/search_pb.ts';
import { progressToWire, searchStatisticsToWire } from '../../../proto/search-conversions.ts';
import { type Handler, unary } from './handlers.ts';

export function searchHandlers(): Handler[] {
  const { method } = SearchService;
  return [
    unary(method.reindex, async (request, { search }) => {
      const state = await search.reindex(request, request.requestId);
      return { progress: progressToWire(state), finished: state.finished };
    }),
    unary(method.updateIndexSchema, (request, { search }) => search.updateSchema(request, request.requestId)),
    unary(method.clearIndex, (target, { search }) => search.clearIndex(target).then(() => ({}))),
    unary(method.getSearchStatistics, async (target, { search }) =>
      searchStatisticsToWire(await search.statistics(target)),
    ),
    unary(method.resetSearchStatistics, (target, { search }) => search.resetStatistics(target).then(() => ({}))),
  ];
}
