import type { CacheHealth, Health } from '../../health.ts';
import { type Answer, json } from './call.ts';
import { TEXT } from './media-type.ts';
import type { Route } from './routing.ts';

type Status = 'HEALTHY' | 'HEALTHY_REBALANCING' | 'DEGRADED';

export function healthRoutes(health: () => Promise<Health>, notReady: () => string | undefined): Route[] {
  const readiness = async (): Promise<Answer> => {
    const reason = notReady();
    return reason === undefined ? json({ ready: true, reasons: [] }) : json({ ready: false, reasons: [reason] }, 503);
  };
  const safety = async (): Promise<Answer> => {
    const report = await health();
    return json(report, report.safe ? 200 : 503);
  };
  return [
    // These two ask nothing of the cluster: a slow peer must not get this node restarted or taken out of service.
    { method: 'GET', path: '/health/live', handle: async () => json({ live: true }) },
    { method: 'GET', path: '/health/ready', handle: readiness },
    { method: 'GET', path: '/health/safe', handle: safety },
    { method: 'GET', path: '/rest/v2/container/health', handle: async () => json(inInfinispanShape(await health())) },
    {
      method: 'GET',
      path: '/rest/v2/container/health/status',
      handle: async () => ({ status: 200, type: TEXT, body: clusterStatus(await health()) }),
    },
  ];
}

function inInfinispanShape(health: Health): object {
  return {
    cluster_health: {
      cluster_name: 'tessera',
      health_status: clusterStatus(health),
      number_of_nodes: health.members.length,
      node_names: health.members,
    },
    cache_health: health.caches.map((cache) => ({ status: cacheStatus(cache), cache_name: cache.name })),
  };
}

function clusterStatus({ ready, safe, caches }: Health): Status {
  if (!ready || caches.some((cache) => cacheStatus(cache) === 'DEGRADED')) return 'DEGRADED';
  return safe ? 'HEALTHY' : 'HEALTHY_REBALANCING';
}

function cacheStatus({ unavailable, underReplicated, moving }: CacheHealth): Status {
  if (unavailable > 0) return 'DEGRADED';
  return underReplicated + moving > 0 ? 'HEALTHY_REBALANCING' : 'HEALTHY';
}
