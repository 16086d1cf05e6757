import type { Cluster } from '../../cluster/cluster.ts';
import type { MemberId } from '../../cluster/member.ts';
import type { Runtime } from '../../cluster/runtime/runtime.ts';
import {
  type CacheId,
  isOwner,
  isStopped,
  memberOf,
  type Topology,
  unavailableSegments,
  upMembers,
} from '../../cluster/topology/topology.ts';
import { decodeJson, encodeJson } from '../../cluster/transport/json.ts';
import { Rpc } from '../../cluster/transport/rpc.ts';
import {
  type CacheFigures,
  type CacheStatistics,
  type CacheStatus,
  type Control,
  figuresFrom,
  statisticsOf,
} from '../../proto/control.ts';
import { InvalidArgumentError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import { METADATA_CACHE } from '../../proto/schema/metadata-cache.ts';
import { didYouMean } from '../../proto/suggest.ts';
import type { Administration } from '../cache/administration.ts';
import { CATCH_UP_MS, cacheNamed, findCache } from '../cache/find-cache.ts';
import type { Copies } from '../replication/copies.ts';
import type { Replicator } from '../replication/replicator.ts';

const ANSWER_MS = 2000;

export class NodeControl implements Control {
  readonly self: string;
  readonly #cluster: Cluster;
  readonly #administration: Administration;
  readonly #rpc: Rpc;

  constructor(cluster: Cluster, administration: Administration, replicator: Replicator, runtime: Runtime) {
    this.self = cluster.self.id;
    this.#cluster = cluster;
    this.#administration = administration;
    this.#rpc = new Rpc('statistics', cluster.messenger, runtime, async (_, id) =>
      encodeJson(figuresOf(replicator.copiesById(decodeJson<CacheId>(id)))),
    );
  }

  async status(name: string, member: string | undefined): Promise<CacheStatus> {
    if (name === METADATA_CACHE) return 'running';
    const { agreement } = this.#cluster;
    await agreement.catchUp(CATCH_UP_MS);
    const { topology } = agreement;
    const cache = cacheNamed(topology, name);
    if (cache === undefined) return 'dropped';
    if (isStopped(topology, cache)) return 'stopped';
    const id = member === undefined ? undefined : idOf(topology, member);
    if (id && cache.stoppedOn?.includes(id))
      return cache.segments.some((it) => isOwner(it, id)) ? 'stopping' : 'stopped';
    return unavailableSegments(topology, cache).length > 0 ? 'unavailable' : 'running';
  }

  stop(cache: string, member: string | undefined, requestId?: string): Promise<void> {
    return this.#setRunning(cache, member, false, requestId);
  }

  start(cache: string, member: string | undefined, requestId?: string): Promise<void> {
    return this.#setRunning(cache, member, true, requestId);
  }

  async statistics(cache: string): Promise<CacheStatistics> {
    const request = encodeJson((await findCache(this.#cluster, cache)).id);
    const members = upMembers(this.#cluster.agreement.topology);
    const answers = await Promise.all(
      members.map(({ id }) => this.#rpc.call(id, request, ANSWER_MS).catch(() => undefined)),
    );
    return statisticsOf(
      members.flatMap(({ id, name }, at) =>
        answers[at] ? [{ id, name, ...decodeJson<CacheFigures>(answers[at]) }] : [],
      ),
      members.filter((_, at) => answers[at] === undefined).map(({ name }) => name),
    );
  }

  async shutDownCluster(requestId?: string): Promise<void> {
    await this.#administration.commit(requestId, () => ({ type: 'halt' }));
  }

  close(): void {
    this.#rpc.stop();
  }

  async #setRunning(name: string, member: string | undefined, running: boolean, requestId?: string): Promise<void> {
    const { id: cache } = await findCache(this.#cluster, name);
    await this.#administration.commit(requestId, (topology) => ({
      type: 'setRunning',
      cache,
      member: member === undefined ? undefined : idOf(topology, member),
      running,
    }));
  }
}

function idOf(topology: Topology, member: string): MemberId {
  const named = memberOf(topology, member as MemberId)
    ? [member as MemberId]
    : topology.members.filter(({ name }) => name === member).map(({ id }) => id);
  if (named.length === 1) return named[0]!;
  const shown = member.slice(0, limits.memberLabelLength);
  if (named.length > 1)
    throw new InvalidArgumentError(`Several members are named '${shown}'. Give one of their ids: ${named.join(', ')}.`);
  throw new InvalidArgumentError(
    `There is no member '${shown}'.${didYouMean(
      shown,
      topology.members.map(({ name }) => name),
    )}`,
  );
}

function figuresOf(copies: Copies | undefined): CacheFigures {
  if (copies === undefined) return figuresFrom(() => 0);
  const { size, unloaded, bytes, counters } = copies.cache;
  const entries = copies.roles.reduce(
    (sum, _, segment) => sum + (copies.primaryOf(segment)?.replica.entries.size ?? 0),
    0,
  );
  return { entries, copiesInMemory: size - unloaded, bytes, ...counters };
}
