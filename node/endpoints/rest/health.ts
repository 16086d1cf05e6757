import type { CacheHealth, Health } from '../../health.ts';
import type { Gate } from '../../security/gate.ts';
import { May } from '../../security/rights.ts';
import { type Answer, type Call, json } from './call.ts';
import { TEXT } from './media-type.ts';
import type { Route } from './routing.ts';

type Status = 'HEALTHY' | 'HEALTHY_REBALANCING' | 'DEGRADED';

export function healthRoutes(gate: Gate): Route[] {
  const readiness = async (call: Call): Promise<Answer> => {
    const reason = gate.notReady;
    if (reason === undefined) return json({ ready: true, reasons: [] });
    return json({ ready: false, reasons: mayMonitor(call) ? [reason] : [] }, 503);
  };
  const safety = async (call: Call): Promise<Answer> => {
    const report = mayMonitor(call) ? await call.node.health() : { safe: await gate.verdict(({ safe }) => safe) };
    return json(report, report.safe ? 200 : 503);
  };
  const probe = (path: string, handle: Route['handle']): Route => ({ method: 'GET', path, open: true, handle });
  return [
    // These two ask nothing of the cluster: a slow peer must not get this node restarted or taken out of service.
    probe('/health/live', async () => json({ live: true })),
    probe('/health/ready', readiness),
    probe('/health/safe', safety),
    probe('/rest/v2/container/health/status', async () => ({
      status: 200,
      type: TEXT,
      body: await gate.verdict(clusterStatus),
    })),
    {
      method: 'GET',
      path: '/rest/v2/container/health',
      handle: async ({ node }) => json(inInfinispanShape(await node.health())),
    },
  ];
}

/** Reasons name members and caches. */
const mayMonitor = (call: Call): boolean => call.admitted && call.node.guard.allows(May.monitor);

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
