import { SearchService } from '../proto/generated/tessera/grid/v1/search_pb.ts';
import type { SearchControl } from '../proto/search-control.ts';
import { progressFromWire, searchStatisticsFromWire } from '../proto/search-conversions.ts';
import type { HomeCaller } from './home-caller.ts';

export function remoteSearch(home: HomeCaller): SearchControl {
  const { method } = SearchService;
  return {
    async reindex(target, requestId) {
      const { progress, finished } = await home.call(method.reindex, { ...target, requestId });
      return { ...progressFromWire(progress!), finished };
    },
    updateSchema: (target, requestId) => home.call(method.updateIndexSchema, { ...target, requestId }),
    clearIndex: async (target) => void (await home.call(method.clearIndex, target, {}, 'idempotent')),
    statistics: async (target) => searchStatisticsFromWire(await home.call(method.getSearchStatistics, target)),
    resetStatistics: async (target) => void (await home.call(method.resetSearchStatistics, target, {}, 'idempotent')),
  };
}
