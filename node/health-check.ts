import type { Cluster } from '../cluster/cluster.ts';
import { awaited } from '../cluster/topology/halt.ts';
import { lostSegments } from '../cluster/topology/losses.ts';
import {
  type CacheRecord,
  copiesOn,
  isBalanced,
  memberOf,
  ownersOf,
  type Topology,
  upMembers,
} from '../cluster/topology/topology.ts';
import { nextVoterChange } from '../cluster/topology/voters.ts';
import type { Administration } from './cache/administration.ts';
import type { CacheHealth, Health } from './health.ts';
import type { StoreSurvey } from './persistence/store-survey.ts';

const CATCH_UP_MS = 1000;

/** Asks the leader and every member, since "safe" must be false from the moment a node dies, not from when it is noticed. */
export async function checkHealth(
  cluster: Cluster,
  administration: Administration,
  stores: StoreSurvey,
): Promise<Health> {
  const { agreement, gossip } = cluster;
  const { raft } = agreement;
  const current = cluster.notReady === undefined && (await agreement.catchUp(CATCH_UP_MS));
  const [absentees, troubles] = current ? await Promise.all([administration.absentees(), stores.troubles()]) : [[], []];
  const { topology } = agreement;
  const caches = topology.caches.map((cache) => healthOf(topology, cache));

  const reasons = [...troubles];
  if (cluster.notReady) reasons.push(cluster.notReady);
  else if (!current) reasons.push('A majority of the voting members cannot be reached.');
  for (const { id } of cluster.notReady ? [] : awaited(topology)) {
    reasons.push(
      `The cluster was shut down, and waits up to a minute for '${memberOf(topology, id)!.name}' to return.`,
    );
  }
  for (const id of absentees) reasons.push(`The member '${memberOf(topology, id)?.name ?? id}' does not answer.`);
  for (const { id, boot, name, leaving } of current ? gossip.view : []) {
    const record = memberOf(topology, id);
    if (leaving) reasons.push(`The member '${name}' is leaving.`);
    else if (record?.boot !== boot || !record.up) reasons.push(`The member '${name}' is joining.`);
  }
  if (raft.leader && nextVoterChange(topology, raft.committedConfiguration.voters, raft.leader)) {
    reasons.push('The voting members are being changed.');
  }
  for (const [index, { name, unavailable, underReplicated }] of caches.entries()) {
    if (unavailable > 0) reasons.push(`'${name}' has ${unavailable} segments with no owner that is up.`);
    else if (underReplicated > 0) reasons.push(`'${name}' has ${underReplicated} segments that lack a copy.`);
    else if (!isBalanced(topology, topology.caches[index]!)) reasons.push(`'${name}' is being rebalanced.`);
  }
  return {
    ready: cluster.notReady === undefined,
    safe: reasons.length === 0,
    reasons,
    members: upMembers(topology).map(({ name }) => name),
    leader: raft.leader && memberOf(topology, raft.leader)?.name,
    caches,
  };
}

function healthOf(topology: Topology, cache: CacheRecord): CacheHealth {
  const { definition, segments } = cache;
  const up = new Set(upMembers(topology).map((member) => member.id));
  // A distributed cache misses the copies that a member which is down would hold. "Every member" means those that are up.
  const holders = topology.members.filter(
    ({ id, up, leaving }) => !leaving && !cache.stoppedOn?.includes(id) && (up || definition.owners),
  );
  const wanted = copiesOn(definition, holders.length);
  const copies = segments.map((ownership) => ownersOf(ownership).filter((owner) => up.has(owner)).length);
  return {
    name: definition.name,
    unavailable: copies.filter((count) => count === 0).length,
    underReplicated: copies.filter((count) => count > 0 && count < wanted).length,
    moving: segments.filter(({ primary, joiners }) => joiners.length > 0 && up.has(primary)).length,
    lost: lostSegments(cache).length,
  };
}
