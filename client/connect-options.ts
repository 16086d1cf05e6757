import { type Address, DEFAULT_PORT, parseAddress } from '../proto/address.ts';
import { detached } from '../proto/ambient.ts';
import { DEFAULT_TIMEOUT_MS } from '../proto/calls/call-options.ts';
import type { Connection } from '../proto/connection.ts';
import { InvalidArgumentError, LimitExceededError, messageOf } from '../proto/errors.ts';
import { limits } from '../proto/limits.ts';
import { checkChoice, checkOptionNames, checkWholeNumber } from '../proto/options.ts';
import type { ConnectOptions, RoutingMode } from './api.ts';
import { type ClustersOptions, DEFAULT_CLUSTER } from './clusters.ts';
import { emitWarning } from './session.ts';

const OPTIONS = [
  'servers',
  'tls',
  'auth',
  'timeoutMs',
  'onWarning',
  'routing',
  'balancer',
  'clusters',
  'failoverAfterMs',
  'caches',
];
const ROUTING_MODES: readonly RoutingMode[] = ['basic', 'topology-aware', 'hash-aware'];
const DEFAULT_FAILOVER_AFTER_MS = 2000;

type ConnectSettings = Omit<ClustersOptions<Connection>, 'dial' | 'clock' | 'entropy'>;

/** Checks all that concerns the connection, and fills in the defaults. */
export function checkConnectOptions(options: ConnectOptions): ConnectSettings {
  checkOptionNames(options, 'option', OPTIONS);
  const { timeoutMs = DEFAULT_TIMEOUT_MS, failoverAfterMs = DEFAULT_FAILOVER_AFTER_MS } = options;
  const { routing = 'hash-aware', balancer, onWarning = emitWarning } = options;
  const clusters = seedsByCluster(options);
  if (typeof onWarning !== 'function') throw new InvalidArgumentError("'onWarning' must be a function.");
  if (balancer !== undefined && typeof balancer !== 'function') {
    throw new InvalidArgumentError("'balancer' must be a function, such as (servers) => servers[0].");
  }
  if (options.failoverAfterMs !== undefined && clusters.size === 1) {
    throw new InvalidArgumentError("'failoverAfterMs' needs other 'clusters' to fail over to.");
  }
  return {
    clusters,
    timeoutMs: checkWholeNumber(timeoutMs, 'timeoutMs', 1, limits.timeoutMs),
    failoverAfterMs: checkWholeNumber(failoverAfterMs, 'failoverAfterMs', 1, limits.timeoutMs),
    routing: checkChoice(routing, 'routing', ROUTING_MODES),
    balancer,
    warn(message: string): void {
      // Warnings arise in the midst of routing, which has to go on.
      try {
        detached(onWarning, message);
      } catch (error) {
        emitWarning(`${message} ('onWarning' threw: ${messageOf(error)})`);
      }
    },
  };
}

/** The entries of an option that is a plain object with a property for each name. */
export function namedIn<T>(option: Readonly<Record<string, T>>, usage: string): [string, T][] {
  if (typeof option !== 'object' || option === null || Symbol.iterator in option) throw new InvalidArgumentError(usage);
  return Object.entries(option);
}

function seedsByCluster({ servers, clusters = {} }: ConnectOptions): Map<string, Address[]> {
  const seeds = new Map([[DEFAULT_CLUSTER, addressesIn(servers, "'servers'")]]);
  const others = namedIn(clusters, "'clusters' gives the servers for each name, such as { west: ['west-1:11222'] }.");
  if (others.length > limits.clientClusters)
    throw new LimitExceededError(`A client has at most ${limits.clientClusters} 'clusters'.`);
  for (const [name, addresses] of others) {
    if (name === DEFAULT_CLUSTER) {
      throw new InvalidArgumentError(`'${name}' is the name of the cluster at 'servers'. Choose another.`);
    }
    seeds.set(name, addressesIn(addresses, `The cluster '${name}'`));
  }
  return seeds;
}

function addressesIn(servers: readonly string[], what: string): Address[] {
  if (!Array.isArray(servers) || servers.length === 0 || servers.some((server) => typeof server !== 'string')) {
    throw new InvalidArgumentError(`${what} must list at least one address as text, such as ['127.0.0.1:11222'].`);
  }
  return servers.map((server) => parseAddress(server, DEFAULT_PORT));
}
